import { chownSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { vi } from 'vitest';
import { findPrograms } from '../../support/postgres.js';
import { fetchText } from './fetch-text.mjs';

const NOBODY = 65_534;

/** One pod, run from its manifest as a kubelet would, with a folder in place of its file system. */
export class Pod {
  constructor({ api, containers, folder }, namespace, { metadata, spec }) {
    Object.assign(this, { api, containers, namespace, spec, labels: metadata.labels });
    this.address = containers.newAddress();
    this.root = join(folder, this.address);
    [this.container] = spec.containers;
    const isPostgres = this.container.image.startsWith('postgres:');
    this.imageEnv = isPostgres ? { PATH: findPrograms() + delimiter + containers.path } : {};
    // PostgreSQL refuses to run as root.
    const isRoot = process.getuid() === 0;
    this.user = isPostgres && isRoot ? { uid: NOBODY, gid: NOBODY, cwd: this.root } : {};
  }

  async start() {
    const { command, args = [], env = [] } = this.container;
    await this.refreshVolumes();
    this.env = { ...this.imageEnv };
    for (const { name, value, valueFrom } of env) {
      this.env[name] = valueFrom ? await this.#valueFrom(valueFrom) : this.#localised(value ?? '');
    }
    this.process = this.#exec([...command, ...args]);
  }

  async refreshVolumes() {
    for (const mount of this.container.volumeMounts) await this.#mount(mount);
  }

  /** Resolves once its probes have passed, in the order in which a kubelet begins them. */
  async becomeReady() {
    for (const kind of ['startupProbe', 'livenessProbe', 'readinessProbe']) {
      await vi
        .waitFor(() => this.process.isRunning && this.probe(kind), {
          timeout: 90_000,
          interval: 200,
        })
        .catch((error) => this.#fail(`its ${kind} does not pass: ${error.message}`));
      if (!this.process.isRunning) this.#fail('it has exited');
    }
  }

  /** Throws if it fails. */
  async probe(kind) {
    const { httpGet, exec, timeoutSeconds } = this.container[kind];
    if (httpGet) return this.get(httpGet, AbortSignal.timeout(timeoutSeconds * 1000));
    const status = await this.#exec(exec.command, { timeout: timeoutSeconds * 1000 }).ended;
    if (status !== 0) throw new Error(`${exec.command[0]} exited with ${status}`);
  }

  /** As a kubelet does, it takes any certificate. */
  get({ scheme, port, path, headers }, signal) {
    const url = `${scheme.toLowerCase()}://${this.address}:${this.portOf(port)}${path}`;
    return fetchText(url, { rejectUnauthorized: false, headers, signal });
  }

  portOf(port) {
    if (typeof port === 'number') return port;
    return this.container.ports.find(({ name }) => name === port).containerPort;
  }

  /** Resolves with its exit status, which is null if it outlived its grace period. */
  async terminate() {
    const { child, ended } = this.process;
    child.kill('SIGTERM');
    const graceMs = this.spec.terminationGracePeriodSeconds * 1000;
    const timer = setTimeout(() => child.kill('SIGKILL'), graceMs);
    return ended.finally(() => clearTimeout(timer));
  }

  async #valueFrom({ fieldRef, secretKeyRef }) {
    if (fieldRef?.fieldPath === 'status.podIP') return this.address;
    const { name: secretName, key } = secretKeyRef;
    return (await this.#filesOf({ secret: { secretName, items: [{ key, path: key }] } }))[key];
  }

  #exec(command, options) {
    return this.containers.start(command, this.address, this.env, { ...this.user, ...options });
  }

  #fail(reason) {
    throw new Error(`${this.container.name}: ${reason}\n${this.process.stderr.slice(-3000)}`);
  }

  /** Mounts are under the pod's folder, and the API server is not on port 443. */
  #localised(text) {
    const mounts = this.container.volumeMounts.map(({ mountPath }) => mountPath);
    return text
      .replace(new RegExp(mounts.join('|'), 'g'), (path) => this.root + path)
      .replace('//kubernetes.default.svc/', `//kubernetes.default.svc:${this.api.port}/`);
  }

  async #mount({ name, mountPath, readOnly }) {
    const folder = this.root + mountPath;
    mkdirSync(folder, { recursive: true });
    if (this.user.uid && !readOnly) chownSync(folder, NOBODY, NOBODY);
    // One that is not among the volumes is a StatefulSet's claim, and starts empty.
    const volume = this.spec.volumes.find((one) => one.name === name) ?? {};
    for (const [path, text] of Object.entries(await this.#filesOf(volume))) {
      const mode = (volume.secret ?? volume.configMap ?? volume.projected).defaultMode ?? 0o644;
      // Only root could write over one that is read-only.
      rmSync(join(folder, path), { force: true });
      // With fsGroup, a kubelet leaves them root's and gives them the pod's group.
      writeFileSync(join(folder, path), text, { mode: this.user.uid ? mode : mode & 0o700 });
      if (this.user.uid) chownSync(join(folder, path), 0, NOBODY);
    }
  }

  async #filesOf({ secret, configMap, projected, serviceAccountToken }) {
    if (projected) {
      const parts = await Promise.all(projected.sources.map((source) => this.#filesOf(source)));
      return Object.assign({}, ...parts);
    }
    const base = `/api/v1/namespaces/${this.namespace}`;
    if (serviceAccountToken) {
      const { path, audience, expirationSeconds } = serviceAccountToken;
      const { status } = await this.api.json(
        `${base}/serviceaccounts/${this.spec.serviceAccountName}/token`,
        { spec: { audiences: audience ? [audience] : [], expirationSeconds } },
      );
      return { [path]: status.token };
    }
    const source = secret ?? configMap;
    if (!source) return {};
    const { data } = await this.api.json(
      `${base}/${secret ? 'secrets' : 'configmaps'}/${source.secretName ?? source.name}`,
    );
    const items = source.items ?? Object.keys(data).map((key) => ({ key, path: key }));
    return Object.fromEntries(
      items.map(({ key, path }) => [
        path,
        secret ? Buffer.from(data[key], 'base64').toString() : this.#localised(data[key]),
      ]),
    );
  }
}
