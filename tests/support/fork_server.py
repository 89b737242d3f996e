"""A process that has loaded all of cisizer, and forks to run each command that a test asks for.

A launch spends nine tenths of its time on imports. A fork is still a process of its own, with its own descriptors,
variables, working folder and exit status, and it runs the installed script. It cannot show what the command imports,
or how Python starts. So `can_run` refuses what Python reads at its start, and a test with the mark `launched` is
never forked. With `--launch`, none is. Linux only.
"""

import atexit
import contextlib
import gc
import importlib
import json
import os
import pkgutil
import runpy
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
PRODUCT = ("cisizer", "cisizer_net", "providers", "static_tables")
READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG", "TZ")
ROOM_FOR_VARIABLES = 100_000
LONGEST_REQUEST = 100_000
ENV_START_FIELD = 50  # Of /proc/PID/stat, as proc(5) numbers them.


class ForkServer:
    """The tests' end. The server starts when it is first needed, and ends when this is closed."""

    def __init__(self):
        self._start_variables = _read_at_start(os.environ)
        self._process = None
        self._busy = threading.Lock()

    def can_run(self, command, env):
        fits = len(json.dumps([command, env])) < LONGEST_REQUEST // 2
        return fits and _read_at_start(env) == self._start_variables and not self._busy.locked()

    def run(self, command, *, env, timeout, cwd=".", input=None, one_stream=False):
        """Like `subprocess.run` with both outputs captured as text. With `one_stream`, both go to standard output."""
        request = {"command": command, "env": env, "cwd": os.path.abspath(cwd)}
        with self._busy, contextlib.ExitStack() as files:
            if self._process is None:
                self._start()
            stdin, to_stdin = _pipe(files)
            from_stdout, stdout = _pipe(files)
            from_stderr, stderr = _pipe(files)
            if input is None:
                stdin = files.enter_context(open(os.devnull))
            streams = [stdin, stdout, stderr]
            given = [stdin, stdout, stdout] if one_stream else streams
            socket.send_fds(self._socket, [json.dumps(request).encode()], [each.fileno() for each in given])
            for stream in streams:
                stream.close()
            pid = self._receive_number(timeout)
            with ThreadPoolExecutor() as threads:
                threads.submit(_feed, to_stdin, input or "")
                output = threads.submit(from_stdout.read)
                errors = threads.submit(from_stderr.read)
                try:
                    status = self._receive_number(timeout)
                except BaseException:
                    os.kill(pid, signal.SIGKILL)
                    self.close()
                    raise
            return subprocess.CompletedProcess(command, status, output.result(), errors.result())

    def close(self):
        if self._process is not None:
            self._socket.close()
            self._process.wait()
            self._process = None

    def _start(self):
        self._socket, servers_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with servers_end:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(servers_end.fileno())],
                cwd=REPOSITORY,
                env=self._start_variables | {"ROOM": " " * ROOM_FOR_VARIABLES},
                pass_fds=[servers_end.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
            )

    def _receive_number(self, timeout):
        self._socket.settimeout(timeout)
        reply = self._socket.recv(100)
        assert reply, "the fork server has ended"
        return int(reply)


def _read_at_start(env):
    return {name: value for name, value in env.items() if name.startswith(READ_AT_START)}


def _pipe(files):
    reader, writer = os.pipe()
    return (
        files.enter_context(open(reader, encoding="utf-8", errors="replace")),
        files.enter_context(open(writer, "w", encoding="utf-8", errors="replace")),
    )


def _feed(stream, text):
    with contextlib.suppress(BrokenPipeError), stream:
        stream.write(text)


def _load_the_product():
    for package in PRODUCT:
        for module in pkgutil.walk_packages([str(REPOSITORY / package)], f"{package}.", onerror=lambda name: None):
            # A module for another system may not load. Any other that fails does so again in the command.
            with contextlib.suppress(Exception):
                importlib.import_module(module.name)
    _build_schemas(importlib.import_module("pydantic").BaseModel)


def _build_schemas(model):
    for subclass in model.__subclasses__():
        subclass.model_rebuild(raise_errors=False)
        _build_schemas(subclass)


def _serve(tests):
    while True:
        request, streams, _, _ = socket.recv_fds(tests, LONGEST_REQUEST, 3)
        if not request:
            return
        pid = os.fork()
        if pid == 0:
            tests.close()
            _become(streams, **json.loads(request))
        for descriptor in streams:
            os.close(descriptor)
        tests.send(b"%d" % pid)
        _, status = os.waitpid(pid, 0)
        with contextlib.suppress(BrokenPipeError):  # The test has given up.
            tests.send(b"%d" % os.waitstatus_to_exitcode(status))


def _become(streams, command, env, cwd):
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    sys.stdin, sys.stdout, sys.stderr = map(_reopened, (sys.stdin, sys.stdout, sys.stderr))
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    _show_variables_in_proc()
    sys.argv = command
    sys.path[0] = os.path.dirname(command[0])
    try:
        runpy.run_path(command[0], run_name="__main__")
    except SystemExit as ending:
        if not isinstance(ending.code, int):
            raise
        _exit(ending.code)
    sys.exit()


def _reopened(stream):
    """Python has noted what kind of file the old one was."""
    return open(stream.fileno(), stream.mode, encoding=stream.encoding, errors=stream.errors, closefd=False)


def _show_variables_in_proc():
    """`run` reads /proc/self/environ, which shows the memory where the server's variables were at its start."""
    fields_from_third = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
    address = int(fields_from_third[ENV_START_FIELD - 3])
    size = len(Path("/proc/self/environ").read_bytes())
    variables = b"".join(name + b"=" + value + b"\0" for name, value in os.environb.items())
    with open("/proc/self/mem", "r+b", buffering=0) as memory:
        memory.seek(address)
        memory.write(variables.ljust(size, b"\0"))


def _exit(status):
    """What Python does at its exit, but for freeing every module, which takes longer than most commands."""
    for thread in threading.enumerate():
        if not thread.daemon and thread is not threading.current_thread():
            thread.join()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    _load_the_product()
    gc.freeze()
    _serve(socket.socket(fileno=int(sys.argv[1])))
