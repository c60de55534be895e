import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { ApiServer } from './api-server.mjs';
import { Containers } from './containers.mjs';
import { Pod } from './pod.mjs';
import { resolveFrom } from './stand-in-dns.mjs';

const API_HOST = { 'kubernetes.default.svc': ['127.0.0.1'] };

const selects = (selector, { labels }) =>
  Object.entries(selector).every(([key, value]) => labels[key] === value);

/** A real API server, and just enough of a controller, a kubelet and DNS to run what it holds. */
export class LocalCluster {
  /** The pods that are ready, and so in DNS. */
  pods = [];
  #restoreDns;

  constructor() {
    this.folder = mkdtempSync(join(tmpdir(), 'entente-k8s-'));
    // PostgreSQL may run as another user.
    chmodSync(this.folder, 0o711);
    this.api = new ApiServer(this.folder);
    this.containers = new Containers(this.folder);
  }

  /** This process too then finds its Services by name. */
  start() {
    this.containers.setHosts(API_HOST);
    this.#restoreDns = resolveFrom(this.containers.hostsFile);
    return this.api.start();
  }

  /** Runs Helm, and the jobs that it waits for. */
  async helm(namespace, args, values) {
    let isRunning = true;
    const printed = this.api.helm([...args, `--namespace=${namespace}`], values);
    printed.catch(() => {}).finally(() => (isRunning = false));
    while (isRunning) await this.runJobs(namespace).then(() => setTimeout(200));
    return printed;
  }

  /** Runs those that have not been run. Throws if one fails. */
  async runJobs(namespace) {
    const { items } = await this.api.json(`/apis/batch/v1/namespaces/${namespace}/jobs`);
    for (const { metadata, spec } of items.filter(({ status }) => !status.succeeded)) {
      const { process } = await this.startPod(namespace, spec.template);
      if ((await process.ended) !== 0) throw new Error(process.stderr);
      const now = new Date().toISOString();
      const conditions = ['SuccessCriteriaMet', 'Complete'].map((type) => ({
        type,
        status: 'True',
      }));
      const status = { succeeded: 1, startTime: now, completionTime: now, conditions };
      await this.api.kubectl([
        ...['patch', 'job', metadata.name, `--namespace=${namespace}`, '--subresource=status'],
        ...['--type=merge', `--patch=${JSON.stringify({ status })}`],
      ]);
    }
  }

  /** Its StatefulSets, and then its Deployments. */
  async workloads(namespace) {
    const list = (kind) => this.api.json(`/apis/apps/v1/namespaces/${namespace}/${kind}`);
    return [...(await list('statefulsets')).items, ...(await list('deployments')).items];
  }

  podsOf(component) {
    return this.pods.filter((pod) => selects({ 'app.kubernetes.io/component': component }, pod));
  }

  /** Starts the replicas that are missing, all at once and in no order. */
  async reconcile(namespace) {
    const missing = (await this.workloads(namespace)).flatMap(({ spec }) => {
      const running = this.pods.filter((pod) => selects(spec.selector.matchLabels, pod));
      return Array(spec.replicas - running.length).fill(spec.template);
    });
    return Promise.all(missing.map((template) => this.#add(namespace, template)));
  }

  /**
   * Replaces the pods of each Deployment one at a time: the new one is ready before the old one is
   * told to stop. Resolves with the old ones' exit statuses.
   */
  async rollOut(namespace) {
    const deployments = (await this.workloads(namespace)).filter(({ spec }) => spec.strategy);
    const old = deployments.map(({ spec }) => ({
      template: spec.template,
      pods: this.pods.filter((pod) => selects(spec.selector.matchLabels, pod)),
    }));
    const endings = [];
    while (old.some(({ pods }) => pods.length > 0)) {
      for (const one of old.filter(({ pods }) => pods.length > 0)) {
        await one.ending;
        await this.#add(namespace, one.template);
        const pod = one.pods.shift();
        endings.push((one.ending = pod.terminate()));
        this.pods.splice(this.pods.indexOf(pod), 1);
        await this.#publish(namespace);
      }
    }
    return Promise.all(endings);
  }

  /** Starts one that no Service selects. */
  async startPod(namespace, manifest) {
    const pod = new Pod(this, namespace, manifest);
    await pod.start();
    return pod;
  }

  /** Where a port of a Service leads, for one of its pods. */
  async endpointOf(namespace, service, port) {
    const { spec } = await this.api.json(`/api/v1/namespaces/${namespace}/services/${service}`);
    const pod = this.pods.find((one) => selects(spec.selector, one));
    const { targetPort } = spec.ports.find((one) => one.port === port || one.name === port);
    return { host: pod.address, port: pod.portOf(targetPort) };
  }

  async remove() {
    this.#restoreDns?.();
    await Promise.all([this.containers.stop(), this.api.stop()]);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  async #add(namespace, template) {
    const pod = await this.startPod(namespace, template);
    await pod.becomeReady();
    this.pods.push(pod);
    await this.#publish(namespace);
    return pod;
  }

  async #publish(namespace) {
    const { items } = await this.api.json(`/api/v1/namespaces/${namespace}/services`);
    const hosts = items.map(({ metadata, spec }) => [
      `${metadata.name}.${namespace}.svc.cluster.local`,
      this.pods.filter((pod) => selects(spec.selector, pod)).map(({ address }) => address),
    ]);
    this.containers.setHosts({
      ...API_HOST,
      ...Object.fromEntries(hosts),
    });
  }
}
