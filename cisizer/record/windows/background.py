"""A recording's private files, and the recorder that outlives a step.

The recorder waits on an event with a random name, which is kept in the state folder. No process id is kept, so
nothing that a killed job leaves behind can end another process. Files have access lists here, in place of mode bits.
"""

from __future__ import annotations

import _thread
import binascii
import ctypes
import msvcrt
import os
import stat
import time

from cisizer.record.windows.win32 import DWORD, HANDLE, check, create_event, kernel32, open_event, open_handle, wait

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping

    from cisizer.record.system import Request

_EVENT_VARIABLE = "CISIZER_RECORDER_EVENT"
_ENDING_SECONDS = 5.0
_INHERIT = 1

_READ_AND_WRITE = DWORD(0xC0000000)
_SHARE_EVERYTHING = 7
_CREATE_NEW = 1
_OPEN_EXISTING = 3
_OPEN_ALWAYS = 4
_DELETE_ON_CLOSE = 0x04000000
_FAIL_AT_ONCE = 1
_EXCLUSIVE = 2
_ERROR_LOCK_VIOLATION = 33
# A lock on Windows keeps everyone else from reading its bytes, so these two lie far beyond the end of any journal.
_CLAIM_BYTE = 2**62
_APPEND_BYTE = 2**62 + 1

# Reading and appending both move the file's position, and the sidecar does them in two threads.
_position = _thread.allocate_lock()

_advapi32 = ctypes.WinDLL("advapi32", use_last_error=True)

# The system and the administrators can do anything in any case, as root can on Linux.
_SYSTEM = "S-1-5-18"
_ADMINISTRATORS = "S-1-5-32-544"
# These stand for whoever owns the file. Python's own mkdir grants the second.
_OWNER_ALIASES = ("S-1-3-0", "S-1-3-4")
_TOKEN_QUERY = 8
_TOKEN_USER = 1
_FILE_OBJECT = 1
_OWNER_AND_ACCESS_LIST = 1 | 4
_ALLOWS = 0
_DENIES = 1
# To add or change a file, add a folder, delete a child, delete, change the access list or the owner, and the two
# generic rights that include some of those.
_WRITING_RIGHTS = 0x2 | 0x4 | 0x40 | 0x10000 | 0x40000 | 0x80000 | 0x10000000 | 0x40000000


class _SecurityAttributes(ctypes.Structure):
    _fields_ = (("length", DWORD), ("descriptor", ctypes.c_void_p), ("is_inherited", ctypes.c_int))


class _AccessEntry(ctypes.Structure):
    """ACCESS_ALLOWED_ACE. The SID begins at `sid` and runs on past it."""

    _fields_ = (("kind", ctypes.c_uint8), ("flags_and_size", ctypes.c_uint8 * 3), ("rights", DWORD), ("sid", DWORD))


class _Overlapped(ctypes.Structure):
    _fields_ = (("internal", ctypes.c_size_t * 2), ("offset", ctypes.c_uint64), ("event", ctypes.c_void_p))


def user_id() -> int:
    return binascii.crc32(user_sid().encode())


def temporary_folder(environ: Mapping[str, str]) -> str:
    """The profile's folder comes first because bash changes TEMP and TMPDIR, and every shell has to find the same."""
    profile = environ.get("LOCALAPPDATA")
    for folder in (profile and os.path.join(profile, "Temp"), environ.get("TEMP"), environ.get("TMP")):
        if folder and os.path.isdir(folder):
            return os.path.abspath(folder)
    return os.path.join(environ.get("SYSTEMROOT", r"C:\Windows"), "Temp")


def open_journal(path: str, flags: int, mode: int = 0o777) -> int:
    """Unlike os.open, this lets the job delete the file while it is open. Its access list is its folder's."""
    if flags & os.O_EXCL:
        return _open(path, _CREATE_NEW, 0)
    return _open(path, _OPEN_ALWAYS if flags & os.O_CREAT else _OPEN_EXISTING, 0)


def open_nameless_file(folder: str) -> int:
    """It has a name here, but Windows deletes it when it is closed, even if this process is killed."""
    return _open(os.path.join(folder, f"cisizer-{os.urandom(8).hex()}.tmp"), _CREATE_NEW, _DELETE_ON_CLOSE)


def append(descriptor: int, data: bytes) -> int:
    """Appending is a seek and then a write, so without the lock one process would write over another's line."""
    with _position:
        is_locked = _lock(descriptor, _APPEND_BYTE, _EXCLUSIVE)
        try:
            return os.write(descriptor, data)
        finally:
            if is_locked:
                _unlock(descriptor, _APPEND_BYTE)


def read_at(descriptor: int, size: int, offset: int) -> bytes:
    with _position:
        os.lseek(descriptor, offset, os.SEEK_SET)
        return os.read(descriptor, size)


def claim(descriptor: int) -> bool:
    is_locked = _lock(descriptor, _CLAIM_BYTE, _EXCLUSIVE | _FAIL_AT_ONCE)
    return is_locked or ctypes.get_last_error() != _ERROR_LOCK_VIOLATION


def release(descriptor: int) -> None:
    _unlock(descriptor, _CLAIM_BYTE)


def start_recorder(command: list[str], channel: str) -> None:
    import subprocess
    import sys

    # The name is global, because `stop` may run in another logon session, as it does over SSH.
    name = f"Global\\cisizer-recorder-{os.urandom(16).hex()}"
    with open(channel, "x", encoding="ascii") as file:
        file.write(name)
    # A virtual environment's python.exe only starts the real one, and would keep the job from deleting the folder.
    program, *arguments = command
    if program == sys.executable:
        program = getattr(sys, "_base_executable", program)

    # The recorder inherits the event, so it counts as running from this moment. It gets none of the step's pipes,
    # which would keep the step from ending, and no console, so the step's Ctrl-C does not reach it.
    with create_event(name) as event:
        check(kernel32.SetHandleInformation(event, _INHERIT, _INHERIT))

        def start(flags: int) -> None:
            subprocess.Popen(
                [program, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {_EVENT_VARIABLE: name},
                startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": [event.value]}),
                creationflags=subprocess.DETACHED_PROCESS | subprocess.CREATE_NEW_PROCESS_GROUP | flags,
            )

        try:
            start(subprocess.CREATE_BREAKAWAY_FROM_JOB)  # A step's job object may end its processes with the step.
        except PermissionError:
            start(0)


def end_recorder(channel: str) -> bool:
    """The event exists for as long as the recorder does. This waits for that, so that its files can be removed."""
    try:
        with open(channel, encoding="ascii") as file:
            name = file.read(100)
    except (OSError, ValueError):
        return False
    was_running = _set_if_there(name)
    deadline = time.monotonic() + _ENDING_SECONDS
    while _set_if_there(name) and time.monotonic() < deadline:
        time.sleep(0.005)
    return was_running


def ask_for_look(channel: str) -> None:
    """No programs are recorded on Windows."""


def next_request(seconds: float) -> Request | None:
    with open_event(os.environ[_EVENT_VARIABLE]) as event:
        return None if wait([event], seconds) is None else "end"


def _set_if_there(name: str) -> bool:
    try:
        with open_event(name) as event:
            return bool(kernel32.SetEvent(event))
    except OSError:
        return False


def _open(path: str, disposition: int, flags: int) -> int:
    handle = open_handle("CreateFileW", path, _READ_AND_WRITE, _SHARE_EVERYTHING, None, disposition, flags, None)
    return msvcrt.open_osfhandle(handle.value or 0, os.O_APPEND | os.O_NOINHERIT)


def _lock(descriptor: int, byte: int, flags: int) -> bool:
    handle = HANDLE(msvcrt.get_osfhandle(descriptor))
    return bool(kernel32.LockFileEx(handle, flags, 0, 1, 0, ctypes.byref(_Overlapped(offset=byte))))


def _unlock(descriptor: int, byte: int) -> None:
    kernel32.UnlockFileEx(HANDLE(msvcrt.get_osfhandle(descriptor)), 0, 1, 0, ctypes.byref(_Overlapped(offset=byte)))


def user_sid() -> str:
    user = (ctypes.c_size_t * 32)()  # A pointer to the SID, and room for the SID itself.
    size = DWORD()
    with HANDLE() as token:
        check(_advapi32.OpenProcessToken(HANDLE(-1), _TOKEN_QUERY, ctypes.byref(token)))
        check(_advapi32.GetTokenInformation(token, _TOKEN_USER, user, ctypes.sizeof(user), ctypes.byref(size)))
    return _sid_text(user[0])


def make_private_folder(folder: str) -> None:
    """Its files inherit its access list, and it inherits nothing. A folder that exists already is left as it is."""
    os.makedirs(os.path.dirname(folder), exist_ok=True)
    entries = "".join(f"(A;OICI;FA;;;{sid})" for sid in (user_sid(), _SYSTEM, _ADMINISTRATORS))
    descriptor = ctypes.c_void_p()
    convert = _advapi32.ConvertStringSecurityDescriptorToSecurityDescriptorW
    check(convert(f"D:P{entries}", 1, ctypes.byref(descriptor), None))
    attributes = _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), descriptor, False)
    try:
        check(kernel32.CreateDirectoryW(folder, ctypes.byref(attributes)))
    except FileExistsError:
        return
    finally:
        kernel32.LocalFree(descriptor)


def is_private(folder: str) -> bool:
    """Whether it is a real folder, not a link or a junction, to which only this user can write."""
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_reparse_tag == stat.IO_REPARSE_TAG_MOUNT_POINT:
        return False
    owner = ctypes.c_void_p()
    access_list = ctypes.c_void_p()
    descriptor = ctypes.c_void_p()
    answers = (ctypes.byref(owner), None, ctypes.byref(access_list), None, ctypes.byref(descriptor))
    code = _advapi32.GetNamedSecurityInfoW(folder, _FILE_OBJECT, _OWNER_AND_ACCESS_LIST, *answers)
    if code:
        raise ctypes.WinError(code)
    try:
        if not owner.value or not access_list.value:  # Without a list, everyone may do everything.
            return False
        trusted = {user_sid(), _SYSTEM, _ADMINISTRATORS, *_OWNER_ALIASES}
        return {_sid_text(owner.value), *_writers(access_list)} <= trusted
    finally:
        kernel32.LocalFree(descriptor)


def _writers(access_list: ctypes.c_void_p) -> list[str]:
    writers: list[str] = []
    entry = ctypes.pointer(_AccessEntry())
    index = 0
    while _advapi32.GetAce(access_list, index, ctypes.byref(entry)):
        index += 1
        if entry.contents.kind != _DENIES and entry.contents.rights & _WRITING_RIGHTS:
            sid = ctypes.addressof(entry.contents) + _AccessEntry.sid.offset
            writers.append(_sid_text(sid) if entry.contents.kind == _ALLOWS else "an entry of another kind")
    return writers


def _sid_text(address: int) -> str:
    text = ctypes.c_wchar_p()
    check(_advapi32.ConvertSidToStringSidW(ctypes.c_void_p(address), ctypes.byref(text)))
    try:
        return text.value or ""
    finally:
        kernel32.LocalFree(text)
