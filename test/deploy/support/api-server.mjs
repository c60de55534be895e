import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { fetchText } from './fetch-text.mjs';
import { run, start } from './run.mjs';

/** Not Kubernetes's default, since managed clusters each have their own. */
const ISSUER = 'https://issuer.cluster.example';

/** A real kube-apiserver on loopback, with no controller and no node. */
export class ApiServer {
  #token = randomUUID();
  #processes = [];

  constructor(folder) {
    this.folder = folder;
    /** Points kubectl and helm here, and keeps them from the user's own files. */
    this.env = { PATH: process.env.PATH, HOME: folder, KUBECONFIG: join(folder, 'kubeconfig') };
  }

  /** @param flags Further ones for kube-apiserver. */
  async start(flags = {}) {
    const file = (name, text) => {
      if (text) writeFileSync(join(this.folder, name), text, { mode: 0o600 });
      return join(this.folder, name);
    };
    const [etcd, peers] = [await freePort(), await freePort()].map(
      (at) => `http://127.0.0.1:${at}`,
    );
    this.port = await freePort();
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const key = file('accounts.key', privateKey.export({ type: 'pkcs1', format: 'pem' }));
    this.launch('etcd', {
      'data-dir': file('etcd'),
      'unsafe-no-fsync': true,
      'listen-client-urls': etcd,
      'advertise-client-urls': etcd,
      'listen-peer-urls': peers,
    });
    this.launch('kube-apiserver', {
      'etcd-servers': etcd,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': this.port,
      'endpoint-reconciler-type': 'none',
      'cert-dir': this.folder,
      'token-auth-file': file('tokens.csv', `${this.#token},tester,tester,system:masters\n`),
      'authorization-mode': 'RBAC',
      'service-account-issuer': ISSUER,
      'service-account-key-file': key,
      'service-account-signing-key-file': key,
      'service-cluster-ip-range': '10.96.0.0/24',
      ...flags,
    });
    const cluster = {
      server: `https://127.0.0.1:${this.port}`,
      'certificate-authority': file('apiserver.crt'),
    };
    file('kubeconfig', this.kubeconfigFor(cluster));
    const hasStarted = async () => {
      if (!this.#processes.every(({ isRunning }) => isRunning)) return;
      await this.#call('/readyz');
    };
    await vi.waitFor(hasStarted, { timeout: 120_000, interval: 250 });
    const failed = this.#processes.find(({ isRunning }) => !isRunning);
    if (failed) throw new Error(failed.stderr.slice(-2000));
  }

  get ca() {
    return readFileSync(join(this.folder, 'apiserver.crt'), 'utf8');
  }

  kubeconfigFor(cluster) {
    return JSON.stringify({
      clusters: [{ name: 'test', cluster }],
      users: [{ name: 'test', user: { token: this.#token } }],
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
      'current-context': 'test',
    });
  }

  kubectl(args, input) {
    return run(['kubectl', ...args], { env: this.env, input });
  }

  helm(args, values = {}) {
    return run(['helm', ...args, '--values=-'], { env: this.env, input: JSON.stringify(values) });
  }

  /** A GET, or with a body a POST. */
  async json(path, body) {
    return JSON.parse(await this.#call(path, body));
  }

  /** With the `restricted` Pod Security level, and what a controller would put in it. */
  async createNamespace(name) {
    const labels = {
      'pod-security.kubernetes.io/enforce': 'restricted',
      'pod-security.kubernetes.io/warn': 'restricted',
    };
    await this.json('/api/v1/namespaces', { metadata: { name, labels } });
    await this.json(`/api/v1/namespaces/${name}/configmaps`, {
      metadata: { name: 'kube-root-ca.crt' },
      data: { 'ca.crt': this.ca },
    });
  }

  async stop() {
    for (const { child } of this.#processes) child.kill('SIGKILL');
    await Promise.all(this.#processes.map(({ ended }) => ended));
  }

  /** Starts a program that ends with the server. */
  launch(program, flags) {
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    this.#processes.push(start([program, ...args], { env: this.env }));
  }

  #call(path, body) {
    const headers = { authorization: `Bearer ${this.#token}`, 'content-type': 'application/json' };
    const options = { ca: this.ca, headers, method: body ? 'POST' : 'GET' };
    return fetchText(`https://127.0.0.1:${this.port}${path}`, options, JSON.stringify(body));
  }
}
