// The chart's secrets are made here, in the cluster, because a template cannot tell whether it has
// made them before: `helm template`, and so Argo CD, sees nothing that the cluster holds.
import { randomBytes, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { createAuthority, isGoodFor, issueCertificate, type Certificate } from '@entente/runtime';
import { callApi, type ApiAccess, type Resource } from './kubernetes-api.js';

const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 7300;
const TLS_TYPE = 'kubernetes.io/tls';

export interface SecretsPlan {
  api: ApiAccess;
  /** For everything that is made or kept. */
  labels: Record<string, string>;
  annotations: Record<string, string>;
  /** The keys that are to hold random text, by the name of the Secret. */
  random: Record<string, string[]>;
  database?: { secret: string; host: string };
  tls?: {
    authority: string;
    /** Gets the authority's certificate alone. */
    configMap: string;
    days: number;
    /** Host names, by the name of the Secret. */
    certificates: Record<string, string[]>;
  };
}

type Data = Record<string, string>;

/** Adds what is missing. It changes no secret, but for a certificate that no longer serves. */
export async function ensureSecrets(plan: SecretsPlan): Promise<void> {
  const { random, database, tls } = plan;
  for (const [secret, keys] of Object.entries(random))
    await ensure(plan, secret, (kept) => ({
      ...Object.fromEntries(keys.map((key) => [key, randomText()])),
      ...kept,
    }));
  if (database)
    await ensure(plan, database.secret, ({ password = randomText() }) => ({
      password,
      uri: `postgres://entente:${password}@${database.host}:5432/entente?sslmode=verify-full`,
    }));
  if (!tls) return;

  const newAuthority = async (): Promise<Data> =>
    filesOf(await createAuthority(Date.now(), undefined, AUTHORITY_DAYS));
  const files = await ensure(
    plan,
    tls.authority,
    (kept) => (kept['tls.key'] ? kept : newAuthority()),
    TLS_TYPE,
  );
  const authority = { cert: files['tls.crt']!, key: files['tls.key']! };
  await store(plan, 'configmaps', tls.configMap, () => ({ 'ca.crt': authority.cert }));
  for (const [secret, hosts] of Object.entries(tls.certificates)) {
    const issue = async (): Promise<Data> => ({
      ...filesOf(await issueCertificate(authority, hosts, Date.now(), tls.days)),
      'ca.crt': authority.cert,
    });
    const serves = ({ 'tls.crt': cert, 'ca.crt': ca }: Data): boolean =>
      ca === authority.cert &&
      cert !== undefined &&
      isGoodFor(cert, (tls.days * DAY_MS) / 2) &&
      new X509Certificate(cert).subjectAltName?.split(', ').length === hosts.length &&
      hosts.every((host) => namesHost(new X509Certificate(cert), host));
    await ensure(plan, secret, (kept) => (serves(kept) ? kept : issue()), TLS_TYPE);
  }
}

function namesHost(certificate: X509Certificate, host: string): boolean {
  return Boolean(isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host));
}

function randomText(): string {
  return randomBytes(32).toString('hex');
}

function filesOf({ cert, key }: Certificate): Data {
  return { 'tls.crt': cert, 'tls.key': key };
}

/** `complete` is given what the Secret holds, and gives what it should. */
async function ensure(
  plan: SecretsPlan,
  name: string,
  complete: (kept: Data) => Data | Promise<Data>,
  type?: string,
): Promise<Data> {
  const encoded = async (kept: Data): Promise<Data> =>
    recoded(await complete(recoded(kept, 'base64', 'latin1')), 'latin1', 'base64');
  return recoded(await store(plan, 'secrets', name, encoded, type), 'base64', 'latin1');
}

function recoded(data: Data, from: BufferEncoding, to: BufferEncoding): Data {
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, from).toString(to)]),
  );
}

/** The API server refuses the write if another has made or changed the resource since it was read. */
async function store(
  { api, labels, annotations }: SecretsPlan,
  kind: 'secrets' | 'configmaps',
  name: string,
  complete: (kept: Data) => Data | Promise<Data>,
  type?: string,
): Promise<Data> {
  const kept = await callApi(api, 'GET', `${kind}/${name}`);
  const data = await complete(kept?.data ?? {});
  const wanted: Resource = {
    ...(kept ?? (type && { type })),
    metadata: {
      ...kept?.metadata,
      name,
      labels: { ...kept?.metadata.labels, ...labels },
      annotations: { ...kept?.metadata.annotations, ...annotations },
    },
    data,
  };
  if (!kept) await callApi(api, 'POST', kind, wanted);
  else if (!isDeepStrictEqual(wanted, kept)) await callApi(api, 'PUT', `${kind}/${name}`, wanted);
  const outcome = !kept ? 'made' : isDeepStrictEqual(data, kept.data) ? 'kept' : 'updated';
  console.log(`${outcome} ${kind}/${name}`);
  return data;
}
