import { copyFileSync, existsSync, mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../../deploy/support/run.mjs';
import { freePort } from '../../support/free-port.js';
import { CACHE } from './prepare.mjs';

const GIB = 1024 ** 3;
/** The only one that a Service can get. */
export const NODE_PORT = 30_000;
/** Where the machine sees connections from outside come from. */
export const OUTSIDE_ADDRESS = '10.0.2.2';
/** Blank, so that the kubelet formats them. */
export const DISKS = ['vdb', 'vdc'];

/** The node: a virtual machine that can reach the API server, and nothing else. */
export class Machine {
  constructor(folder) {
    this.folder = folder;
    this.share = join(folder, 'node');
  }

  /** @param clientCa The kubelet answers only to those who have a certificate from it. */
  async start(api, clientCa) {
    const kubeletPort = await freePort();
    /** On this machine's loopback, and leads to the node port. */
    this.port = await freePort();
    mkdirSync(this.share);
    copyFileSync('test/kubelet/node.sh', join(this.share, 'job.sh'));
    const files = {
      'client-ca.crt': clientCa,
      'kubelet.json': JSON.stringify(kubeletConfig(kubeletPort)),
      kubeconfig: api.kubeconfigFor({
        server: 'https://10.0.2.100:6443',
        'tls-server-name': 'kubernetes.default.svc',
        'certificate-authority-data': Buffer.from(api.ca).toString('base64'),
      }),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(this.share, name), text);

    const network = [
      'user,model=virtio-net-pci,restrict=on,ipv6=off',
      `hostfwd=tcp:127.0.0.1:${kubeletPort}-10.0.2.15:${kubeletPort}`,
      `hostfwd=tcp:127.0.0.1:${this.port}-10.0.2.15:${NODE_PORT}`,
      `guestfwd=tcp:10.0.2.100:6443-cmd:socat - TCP:127.0.0.1:${api.port}`,
    ];
    const system = `file=${join(CACHE, 'disk.img')},snapshot=on`;
    this.process = start([
      ...['test/kubelet/build/boot.sh', CACHE, this.share, system],
      ...DISKS.flatMap((name) => ['-drive', this.#blankDisk(name)]),
      ...['-nic', network.join(',')],
    ]);
  }

  get hasImages() {
    return existsSync(join(this.share, 'imported'));
  }

  async stop() {
    this.process?.child.kill('SIGKILL');
    await this.process?.ended;
  }

  #blankDisk(name) {
    const file = join(this.folder, `${name}.img`);
    writeFileSync(file, '');
    truncateSync(file, 8 * GIB);
    return `if=virtio,format=raw,cache=unsafe,file=${file}`;
  }
}

function kubeletConfig(port) {
  return {
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    port,
    authentication: { x509: { clientCAFile: '/share/client-ca.crt' }, webhook: { enabled: false } },
    authorization: { mode: 'AlwaysAllow' },
    cgroupDriver: 'cgroupfs',
    resolvConf: '',
    clusterDNS: ['10.96.0.10'],
    clusterDomain: 'cluster.local',
  };
}
