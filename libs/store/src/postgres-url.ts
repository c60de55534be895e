// Reads a URL as libpq does. The driver's own reading differs: it takes no list of hosts, ignores
// what it does not know, and uses no TLS unless told to.

/** The parameters that are heeded, each with the variable that it falls back on. */
const VARIABLES = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  dbname: 'PGDATABASE',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  channel_binding: 'PGCHANNELBINDING',
  gssencmode: 'PGGSSENCMODE',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  sslmode: 'PGSSLMODE',
  sslnegotiation: 'PGSSLNEGOTIATION',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslpassword: '',
  sslcrl: 'PGSSLCRL',
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  ssl_max_protocol_version: 'PGSSLMAXPROTOCOLVERSION',
};
/** These only tune what Entente decides for itself. */
const IGNORED =
  /^(keepalives(_idle|_interval|_count)?|tcp_user_timeout|fallback_application_name|client_encoding|load_balance_hosts|sslcompression|sslsni|krbsrvname|gsslib)$/;
/** To ignore these would be to reach another server, or to check it less, than was asked. */
const UNSUPPORTED_VARIABLES = ['PGSERVICE', 'PGREQUIREAUTH', 'PGREQUIREPEER', 'PGSSLCRLDIR'];
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
const CHOICES: Partial<Record<Parameter, string[]>> = {
  sslmode: ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'],
  sslnegotiation: ['postgres', 'direct'],
  channel_binding: ['disable', 'prefer', 'require'],
  gssencmode: ['disable', 'prefer'],
  target_session_attrs: ['any', 'read-write', 'primary'],
  ssl_min_protocol_version: TLS_VERSIONS,
  ssl_max_protocol_version: TLS_VERSIONS,
};
/** Where the builds of libpq look when no host is named. */
const DEFAULT_HOSTS = ['/var/run/postgresql', '/tmp', 'localhost'];
const DEFAULT_PORT = '5432';
const URL_PARTS = /^postgres(?:ql)?:\/\/(?:([^/?]*)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]\s]*))(?::(.*))?$/;
const ENCODING_ADVICE = 'write a password\'s "/", "?" and "%" as %2F, %3F and %25';

type Parameter = keyof typeof VARIABLES;
type Parameters = Partial<Record<Parameter, string>>;

export interface PostgresServer {
  /** What its certificate must say. */
  name: string;
  /** What is dialled: a name, an address, or a socket's folder. */
  address: string;
  port: number;
}

export interface PostgresUrl extends Parameters {
  sslmode: string;
  /** To be tried in order. */
  servers: PostgresServer[];
}

/** An error never repeats a value from the URL, since it may be a piece of a password. */
export function parsePostgresUrl(url: string, environment = process.env): PostgresUrl {
  const unsupported = UNSUPPORTED_VARIABLES.find((name) => environment[name]);
  if (unsupported) throw new Error(`${unsupported} is set, which Entente does not support`);
  const given = parametersIn(url.trim());
  for (const [name, variable] of Object.entries(VARIABLES) as [Parameter, string][]) {
    const source = given[name] || !environment[variable] ? name : variable;
    const value = (given[name] ||= environment[variable] || undefined);
    if (value && CHOICES[name]?.includes(value) === false)
      throw new Error(`${source} must be one of ${CHOICES[name].join(', ')}`);
  }
  const sslmode = given.sslmode ?? defaultMode(given);
  if (given.sslrootcert === 'system' && sslmode !== 'verify-full')
    throw new Error('sslrootcert=system needs sslmode=verify-full');
  if (given.sslnegotiation === 'direct' && !/^(require|verify)/.test(sslmode))
    throw new Error('sslnegotiation=direct needs sslmode=require, verify-ca or verify-full');
  if (!/^(-?\d{1,6})?$/.test(given.connect_timeout ?? ''))
    throw new Error('connect_timeout must be a whole number of seconds');
  return { ...given, sslmode, servers: serversOf(given) };
}

/** Unlike libpq, this does not go on in the clear when a server fails the authority that was named. */
function defaultMode({ sslrootcert }: Parameters): string {
  if (!sslrootcert) return 'prefer';
  return sslrootcert === 'system' ? 'verify-full' : 'verify-ca';
}

function parametersIn(url: string): Parameters {
  const parts = URL_PARTS.exec(url);
  if (!parts) throw new Error('expected a URL that starts with postgres:// or postgresql://');
  const [, account = '', addresses = '', dbname = '', query = ''] = parts;
  const [user = '', ...password] = account.split(':');
  const hosts = addresses.split(',').map((address) => {
    const [, ipv6, name, port = ''] = HOST_AND_PORT.exec(address) ?? [];
    const host = ipv6 ?? name;
    if (host === undefined) throw new Error(`its host is malformed; ${ENCODING_ADVICE}`);
    return { host, port: port && String(portOf(port)) };
  });
  const given: Parameters = {
    user: decode(user),
    password: decode(password.join(':')),
    host: decode(hosts.map(({ host }) => host).join()),
    port: hosts.map(({ port }) => port).join(),
    dbname: decode(dbname),
  };
  for (const pair of query.split('&').filter(Boolean)) {
    const [, key, text] = /^(\w+)=(.*)$/s.exec(pair) ?? [];
    if (!key) throw new Error(`each parameter must be NAME=VALUE; ${ENCODING_ADVICE}`);
    if (pair === 'ssl=true') given.sslmode = 'require';
    else if (Object.hasOwn(VARIABLES, key)) given[key as Parameter] = decode(text!);
    else if (!IGNORED.test(key))
      throw new Error(`the parameter "${key}" is unknown or unsupported`);
  }
  return given;
}

function serversOf({ host, hostaddr, port = '' }: Parameters): PostgresServer[] {
  const names = (host ?? hostaddr)?.split(',') ?? DEFAULT_HOSTS;
  const [addresses, ports] = [hostaddr?.split(',') ?? names, port.split(',')];
  if (addresses.length !== names.length || (ports.length > 1 && ports.length !== names.length))
    throw new Error('the lists of hosts, addresses and ports differ in length');
  return names.map((name, at) => ({
    name: name || 'localhost',
    address: addresses[at] || name || 'localhost',
    port: portOf((ports[at] ?? ports[0]) || DEFAULT_PORT),
  }));
}

function portOf(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535) return Number(text);
  throw new Error(`its port must be a number from 1 to 65535; ${ENCODING_ADVICE}`);
}

function decode(text: string): string {
  try {
    if (!text.includes('%00')) return decodeURIComponent(text);
  } catch {
    // Reported below.
  }
  throw new Error(`it has a malformed percent sign; ${ENCODING_ADVICE}`);
}
