// What to tell someone whose call found no platform. The advice depends on where it was looked for.

const IS_LOCAL = /^(localhost|127\.[\d.]+|\[::1\]):\d+$/;
/** How Node and grpc-js word each. */
const CAUSES: [RegExp, string][] = [
  [/Name resolution/, 'the name is not found'],
  [/ECONNREFUSED/, 'the connection was refused'],
  [/E(HOST|NET)UNREACH/, 'there is no route to it'],
  [/ETIMEDOUT/, 'it is silent'],
];
/** As a forwarded port or a proxy does, when nothing is behind it. */
const HUNG_UP = /ECONNRESET|EPIPE|disconnected before secure TLS/;
/** How OpenSSL words an answer that is not TLS. */
const IS_PLAIN = /wrong version number|packet length too long/;

/** @param details From grpc-js. */
export function whyUnreachable(address: string, details: string, usesTls: boolean): string {
  const known = CAUSES.find(([pattern]) => pattern.test(details));
  if (known) return noPlatformMessage(address, known[1]);
  if (!usesTls)
    return `${address} closed the connection; if the platform there runs with --secure, set ENTENTE_CREDENTIALS; otherwise ${adviceFor(address)}`;
  if (HUNG_UP.test(details)) return noPlatformMessage(address, 'the connection was closed');
  if (IS_PLAIN.test(details))
    return `${address} does not speak TLS; start the platform there with --secure, or leave out ENTENTE_CREDENTIALS and the other security settings`;
  const cause = /Last error: (.*?)(\. Resolution note.*)?$/s.exec(details)?.[1] ?? '';
  return `no secure connection to ${address} could be made; check that it runs with --secure, and that its certificate is from the expected authority: ${cause}`;
}

export function noPlatformMessage(address: string, cause: string): string {
  return `no Entente platform answers at ${address} (${cause}); ${adviceFor(address)}`;
}

function adviceFor(address: string): string {
  if (!IS_LOCAL.test(address))
    return 'it may still be starting; if this lasts, check the address, and that the service there is ready and can be reached from here';
  if (process.env.KUBERNETES_SERVICE_HOST)
    return "that is this pod itself, so set ENTENTE_SERVER to the transport's Service";
  return 'start one with "entente up" (or "npm start"), forward the port again if it was forwarded, or give another server address';
}
