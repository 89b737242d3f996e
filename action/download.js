// Downloads an archive, checks its hash, and only then unpacks it. standalone-python.js runs this as a program, with
// the address, the hash and the folder as JSON on stdin. It prints why it failed, but never a password or a URL.

const crypto = require("node:crypto");
const { once } = require("node:events");
const fs = require("node:fs");
const http = require("node:http");
const net = require("node:net");
const path = require("node:path");
const querystring = require("node:querystring");
const { setTimeout: sleep } = require("node:timers/promises");
const tls = require("node:tls");
const { unpack } = require("./unpack");

const CONNECT_SECONDS = 5;
const SILENT_SECONDS = 20;
const MOST_BYTES = 200e6;
const MOST_REDIRECTS = 10;
const RETRY_PAUSES_MS = [500, 2000];
const REDIRECTS = [301, 302, 303, 307, 308];

// A failure that may be over in a moment.
class PassingError extends Error {}

async function main() {
  const { url, sha256, folder } = JSON.parse(fs.readFileSync(0, "utf8"));
  const file = path.join(folder, "archive.tar.gz");
  const found = await withRetries(() => save(new URL(url), file));
  if (found !== sha256) throw new Error("the archive does not have the pinned SHA-256 hash");
  await unpack(file, folder);
}

async function withRetries(attempt) {
  for (const pause of RETRY_PAUSES_MS) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof PassingError)) throw error;
      await sleep(pause);
    }
  }
  return attempt();
}

// Returns the hash of what was saved.
async function save(url, file) {
  const content = url.protocol === "file:" ? fs.createReadStream(url) : await followRedirects(url);
  const hash = crypto.createHash("sha256");
  let size = 0;
  fs.writeFileSync(file, "");
  try {
    for await (const piece of content) {
      size += piece.length;
      if (size > MOST_BYTES) throw new Error(`the archive is larger than ${MOST_BYTES / 1e6} MB`);
      hash.update(piece);
      fs.appendFileSync(file, piece);
    }
  } catch (error) {
    throw error.code === "ECONNRESET" ? new PassingError("the archive did not arrive whole") : error;
  }
  return hash.digest("hex");
}

async function followRedirects(first) {
  let url = first;
  for (let count = 0; count < MOST_REDIRECTS; count++) {
    // A password goes only to the server that it was given for.
    const response = await get(url, url.origin === first.origin ? login("Authorization", first) : {});
    const status = response.statusCode;
    if (status === 200) return response;
    response.destroy();
    const refusal = `${url.hostname} answered ${status}`;
    if (status === 429 || status >= 500) throw new PassingError(refusal);
    if (!REDIRECTS.includes(status) || !response.headers.location) throw new Error(refusal);
    url = new URL(response.headers.location, url);
  }
  throw new Error(`${url.hostname} redirected too often`);
}

async function get(url, headers) {
  let route = url.hostname;
  try {
    const proxy = proxyFor(url);
    if (proxy) route += ` through the proxy ${proxy.hostname}`;
    let target = url.pathname + url.search;
    let socket = await connect(proxy ?? url);
    if (proxy && url.protocol === "https:") {
      socket = await secure(await tunnel(socket, url, proxy), url);
    } else if (proxy) {
      target = url.origin + target;
      headers = { ...headers, ...login("Proxy-Authorization", proxy) };
    }
    const request = send(socket, "GET", target, { ...headers, Host: url.host, "User-Agent": "cisizer" });
    const [response] = await waitFor(request, "response", SILENT_SECONDS);
    response.setTimeout(SILENT_SECONDS * 1000, () => response.destroy(new Error(`${url.hostname} stopped sending`)));
    return response;
  } catch (error) {
    const message = `the request to ${route} failed: ${error.message || error.code}`;
    throw ["ECONNRESET", "EPIPE"].includes(error.code) ? new PassingError(message) : new Error(message);
  }
}

async function connect(url) {
  const socket = net.connect({ host: hostOf(url), port: portOf(url) });
  if (!net.isIP(hostOf(url))) await once(socket, "lookup"); // A resolver has time limits of its own.
  await waitFor(socket, "connect", CONNECT_SECONDS);
  return url.protocol === "https:" ? secure(socket, url) : socket;
}

// Node brings its own authorities, so the image needs none. A company's may be among the system's.
async function secure(socket, url) {
  const host = hostOf(url);
  const ca = tls.getCACertificates && [...tls.getCACertificates("default"), ...tls.getCACertificates("system")];
  const secured = tls.connect({ socket, host, servername: net.isIP(host) ? undefined : host, ca });
  await waitFor(secured, "secureConnect", CONNECT_SECONDS);
  return secured;
}

async function tunnel(socket, url, proxy) {
  const target = `${url.hostname}:${portOf(url)}`;
  const request = send(socket, "CONNECT", target, { Host: target, ...login("Proxy-Authorization", proxy) });
  const [response, opened] = await waitFor(request, "connect", CONNECT_SECONDS);
  if (response.statusCode !== 200) throw new Error(`the proxy answered ${response.statusCode}`);
  return opened;
}

function send(socket, method, target, headers) {
  const request = http.request({ createConnection: () => socket, method, path: target, headers });
  request.on("error", () => {}); // Whoever waits for the answer, or reads it, gets the error too.
  return request.end();
}

async function waitFor(emitter, event, seconds) {
  try {
    return await once(emitter, event, { signal: AbortSignal.timeout(seconds * 1000) });
  } catch (error) {
    throw error.name === "AbortError" ? new Error(`no answer within ${seconds} s`) : error;
  }
}

// The runner passes its own proxy on to a container in these variables.
function proxyFor(url) {
  const address = variable(url.protocol === "https:" ? "https_proxy" : "http_proxy") || variable("all_proxy");
  if (!address || isExempt(url)) return null;
  const proxy = new URL(address.includes("://") ? address : `http://${address}`);
  if (!["http:", "https:"].includes(proxy.protocol)) throw new Error("the proxy speaks neither HTTP nor HTTPS");
  return proxy;
}

// An entry is `*`, or a host with or without its port. It stands for the host's subdomains too.
function isExempt(url) {
  const names = [hostOf(url), url.hostname, `${url.hostname}:${portOf(url)}`];
  const entries = variable("no_proxy").toLowerCase().split(/[\s,]+/).filter(Boolean);
  return entries.some((entry) => {
    const domain = entry.replace(/^\*?\./, "");
    return entry === "*" || names.some((name) => name === domain || name.endsWith(`.${domain}`));
  });
}

function variable(name) {
  return (process.env[name] || process.env[name.toUpperCase()] || "").trim();
}

function login(header, url) {
  if (!url.username && !url.password) return {};
  const pair = querystring.unescape(`${url.username}:${url.password}`);
  return { [header]: `Basic ${Buffer.from(pair).toString("base64")}` };
}

function hostOf(url) {
  return url.hostname.replace(/^\[(.*)\]$/, "$1");
}

function portOf(url) {
  return Number(url.port) || (url.protocol === "https:" ? 443 : 80);
}

main().catch((error) => {
  fs.writeSync(1, error.message);
  process.exit(1); // A connection may still be open.
});
