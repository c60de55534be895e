/** How a browser opens a connection: with an HTTP method, or with a TLS handshake. */
const WEB_OPENINGS = [
  ...['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'PRI'].map(
    (method) => `${method} `,
  ),
  '\x16\x03',
];

/** Whether a connection that opens with these bytes could be a web page's. Undefined until it is clear. */
export function isWebRequest(opening: Buffer): boolean | undefined {
  const text = opening.toString('latin1', 0, 8);
  if (WEB_OPENINGS.some((start) => text.startsWith(start))) return true;
  return WEB_OPENINGS.some((start) => start.startsWith(text)) ? undefined : false;
}
