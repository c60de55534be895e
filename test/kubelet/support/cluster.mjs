import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createAuthority } from '@entente/runtime';
import { vi } from 'vitest';
import { ApiServer } from '../../deploy/support/api-server.mjs';
import { DISKS, Machine, NODE_PORT } from './machine.mjs';
import { CACHE } from './prepare.mjs';

/** A control plane on loopback, and one node in a virtual machine. */
export class Cluster {
  folder = join(CACHE, 'run');
  api = new ApiServer(this.folder);
  machine = new Machine(this.folder);

  async start() {
    const { api, folder, machine } = this;
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { mode: 0o700 });
    api.env.PATH = join(CACHE, 'programs/bin') + delimiter + api.env.PATH;
    const client = await createAuthority();
    writeFileSync(join(folder, 'client.pem'), client.cert + client.key);
    await api.start({
      'kubelet-client-certificate': join(folder, 'client.pem'),
      'kubelet-client-key': join(folder, 'client.pem'),
      'kubelet-preferred-address-types': 'Hostname',
      'service-node-port-range': `${NODE_PORT}-${NODE_PORT}`,
    });
    await machine.start(api, client.cert);
    const common = { kubeconfig: api.env.KUBECONFIG, 'secure-port': 0, 'leader-elect': false };
    api.launch('kube-scheduler', common);
    api.launch('kube-controller-manager', {
      ...common,
      'root-ca-file': join(folder, 'apiserver.crt'),
      'flex-volume-plugin-dir': folder,
      // An emulated node is slow to report.
      'node-monitor-grace-period': '5m',
    });
    await api.kubectl(['apply', '--filename=test/kubelet/cluster.yaml']);
    for (const disk of DISKS) await api.json('/api/v1/persistentvolumes', volumeOn(disk));

    const hasStarted = () => machine.hasImages || !machine.process.isRunning;
    await vi.waitUntil(hasStarted, { timeout: 600_000, interval: 1000 });
    if (!machine.hasImages)
      throw new Error(`the node ended; see ${machine.share}. ${machine.process.stderr}`);
    await api.kubectl([
      'wait',
      '-nkube-system',
      'pod/dns',
      '--for=condition=Ready',
      '--timeout=5m',
    ]);
  }

  /** With the `restricted` Pod Security level. */
  createNamespace(name) {
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    return this.api.json('/api/v1/namespaces', { metadata: { name, labels } });
  }

  /** For a failure's report. */
  async describe() {
    const get = (...args) => this.api.kubectl(['get', '--all-namespaces', ...args]).catch(String);
    return (await get('pods,pvc')) + (await get('events', '--field-selector=type=Warning'));
  }

  stop() {
    return Promise.all([this.machine.stop(), this.api.stop()]);
  }
}

function volumeOn(disk) {
  const isHere = { key: 'kubernetes.io/hostname', operator: 'Exists' };
  return {
    metadata: { name: disk },
    spec: {
      storageClassName: 'disks',
      capacity: { storage: '8Gi' },
      accessModes: ['ReadWriteOnce'],
      local: { path: `/dev/${disk}`, fsType: 'ext4' },
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [isHere] }] } },
    },
  };
}
