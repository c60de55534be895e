import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { run, start } from '../../deploy/support/run.mjs';
import { ENTENTE } from '../../support/replica.js';

const WAIT = '--timeout=15m';

/** A release named entente, as its administrator works with it. */
export class Release {
  constructor(cluster, namespace) {
    this.api = cluster.api;
    this.namespace = namespace;
    this.caFile = join(cluster.folder, `${namespace}-ca.pem`);
    this.credentials = join(cluster.folder, `${namespace}-admin`);
  }

  kubectl(...args) {
    return this.api.kubectl([`--namespace=${this.namespace}`, ...args]);
  }

  /** Installs or upgrades it, and waits for its pods. */
  apply(chart, values) {
    const flags = ['--install', '--wait', WAIT, `--namespace=${this.namespace}`];
    return this.api.helm(['upgrade', 'entente', chart, ...flags], values);
  }

  helm(command, ...flags) {
    const args = [command, 'entente', WAIT, `--namespace=${this.namespace}`, ...flags];
    return run(['helm', ...args], { env: this.api.env });
  }

  async list(kind) {
    return (await this.api.json(`/api/v1/namespaces/${this.namespace}/${kind}`)).items;
  }

  async secrets() {
    const own = (await this.list('secrets')).filter(({ type }) => !type.startsWith('helm.sh/'));
    return Object.fromEntries(own.map(({ metadata, data }) => [metadata.name, data]));
  }

  /** Resolves once that many pods of each service are ready. */
  async scale(replicas, ...services) {
    const deployments = services.map((name) => `deployment/entente-${name}`);
    await this.kubectl('scale', `--replicas=${replicas}`, ...deployments);
    if (replicas > 0)
      await this.kubectl(
        'wait',
        `--for=jsonpath={.status.readyReplicas}=${replicas}`,
        WAIT,
        ...deployments,
      );
  }

  /** Resolves once the pod that replaces it is ready. */
  async deletePod(component) {
    const selector = `--selector=app.kubernetes.io/component=${component}`;
    await this.kubectl('delete', 'pod', selector);
    await this.kubectl('wait', 'pod', selector, '--for=create', WAIT);
    await this.kubectl('wait', 'pod', selector, '--for=condition=Ready', WAIT);
  }

  async logIn() {
    const secrets = await this.secrets();
    const secretFile = `${this.credentials}.secret`;
    writeFileSync(this.caFile, secrets['entente-naming-tls']['ca.crt'], 'base64');
    writeFileSync(secretFile, secrets['entente-secrets'].admin, 'base64');
    return this.entente('login', `--secret-file=${secretFile}`);
  }

  /** Runs the command line here, through ports that are forwarded anew, since pods come and go. */
  entente(...args) {
    return this.forwarding('transport', 50_051, (server) =>
      this.forwarding('naming', 50_051, (naming) => {
        const env = {
          ENTENTE_SERVER: server,
          ENTENTE_NAMING: naming,
          ENTENTE_CA_FILE: this.caFile,
          ENTENTE_CREDENTIALS: this.credentials,
        };
        return run([process.execPath, ENTENTE, ...args], { env, timeout: 90_000 });
      }),
    );
  }

  /** Gives `work` a local address that leads to a Service's port. */
  async forwarding(service, port, work) {
    const command = ['kubectl', `--namespace=${this.namespace}`, 'port-forward'];
    const forward = start([...command, `service/entente-${service}`, `:${port}`], {
      env: this.api.env,
    });
    try {
      const localPort = () => /127\.0\.0\.1:(\d+)/.exec(forward.stdout)?.[1];
      await vi.waitUntil(() => localPort() || !forward.isRunning, { timeout: 60_000 });
      if (!localPort()) throw new Error(forward.stderr);
      return await work(`localhost:${localPort()}`);
    } finally {
      forward.child.kill();
    }
  }
}
