/**
 * How to reach a platform in secure mode. Each is by default its variable, such as ENTENTE_CA_FILE
 * for `caFile`, and an empty string sets that aside. Any of them turns TLS on.
 */
export interface SecurityOptions {
  /** The folder that keeps keys and credentials between runs. `entente login` makes one. */
  credentials?: string | undefined;
  /** The authority to trust, in PEM. By default the folder's `ca.pem`, or else those Node trusts. */
  caFile?: string | undefined;
  /** The name to expect in the platform's certificate, if not the one in its address. */
  serverName?: string | undefined;
  /** Logs in with this token from an administrator. */
  joinToken?: string | undefined;
  /** Logs in with the OIDC token in this file, such as a Kubernetes service account's. */
  tokenFile?: string | undefined;
  /** Logs in to this Kerberos service, such as `entente@host`. Needs the `kerberos` package. */
  kerberosService?: string | undefined;
  /** Shows this API key on every call, in place of any login. It must have been issued for gRPC. */
  apiKey?: string | undefined;
  /** The naming service's HOST:PORT, if not the one that the server gives. */
  naming?: string | undefined;
  /** Acts for the name that made this delegation. */
  delegation?: string | undefined;
}

export const SECURITY_VARIABLES: Record<keyof SecurityOptions, string> = {
  credentials: 'ENTENTE_CREDENTIALS',
  caFile: 'ENTENTE_CA_FILE',
  serverName: 'ENTENTE_SERVER_NAME',
  joinToken: 'ENTENTE_JOIN_TOKEN',
  tokenFile: 'ENTENTE_TOKEN_FILE',
  kerberosService: 'ENTENTE_KERBEROS_SERVICE',
  apiKey: 'ENTENTE_API_KEY',
  naming: 'ENTENTE_NAMING',
  delegation: 'ENTENTE_DELEGATION',
};

/** What is set, by option or variable. Undefined means open mode. */
export function securityOf(options: SecurityOptions): SecurityOptions | undefined {
  const given = Object.entries(SECURITY_VARIABLES).flatMap(([key, variable]) => {
    const value: unknown = options[key as keyof SecurityOptions] ?? process.env[variable] ?? '';
    if (typeof value !== 'string')
      throw new TypeError(`"${key}" must be of type string, not ${typeof value}`);
    return value ? [[key, value]] : [];
  });
  return given.length > 0 ? (Object.fromEntries(given) as SecurityOptions) : undefined;
}
