// The chart and the image under a real kubelet. docs/reference/deploying.md says what this needs.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { Cluster } from './support/cluster.mjs';
import { OUTSIDE_ADDRESS } from './support/machine.mjs';
import { CACHE } from './support/prepare.mjs';
import { Release } from './support/release.mjs';

const cluster = new Cluster();
beforeAll(() => cluster.start());
beforeEach(({ onTestFailed }) => onTestFailed(async () => console.log(await cluster.describe())));
afterAll(() => cluster.stop());

const CORE = ['naming', 'transport'];
const OTHERS = ['directory', 'commitment', 'tasks', 'door', 'secure-proxy', 'console'];
const ALL = [...CORE, 'gateway', ...OTHERS];

/** Emulated cores are slow, so only these services run, with one replica each. */
const valuesFor = (tag, running) => ({
  image: { repository: 'localhost/entente', tag },
  defaults: { replicas: 0 },
  services: Object.fromEntries(running.map((name) => [name, { replicas: 1 }])),
  // With its usual share of cores that are this busy, it would take minutes to start.
  database: { trial: { image: 'localhost/postgres:17', resources: { requests: { cpu: '700m' } } } },
});

const nameOf = ({ metadata }) => metadata.name;

/** Each with the end of the log of its run before. */
async function restartedIn(release) {
  const pods = await release.list('pods');
  const restarted = pods.filter(({ status }) => status.containerStatuses?.[0].restartCount);
  const lastWords = async (pod) => [pod, await release.kubectl('logs', pod, '-p', '--tail=20')];
  return Promise.all(restarted.map(nameOf).map(lastWords));
}

const leaveMail = (release) =>
  expect
    .poll(() => release.entente('send', '--as=later', '(tell :receiver later :content "kept")'))
    .toBeDefined();

/** A command that has printed the mail has taken it, even if it then fails as an old pod goes. */
const findMail = (release) =>
  expect
    .poll(() => release.entente('listen', '--as=later', '--count=1').catch(String))
    .toContain('"kept"');

describe('a first install', () => {
  const release = new Release(cluster, 'entente');
  const values = {
    ...valuesFor('current', ALL),
    logins: {
      principals: [{ match: 'k8s:system:serviceaccount:shop:greeter', names: ['greeter'] }],
    },
    legacy: {
      networks: [`${OUTSIDE_ADDRESS}/32`],
      ports: { casa: null },
      service: { type: 'NodePort' },
    },
  };
  const inShop = (args, input) => cluster.api.kubectl(['--namespace=shop', ...args], input);
  const beGreeted = () =>
    expect
      .poll(() => release.entente('ask', '(request :receiver greeter :content "Ada")'))
      .toContain('Hello, Ada!');

  it('becomes ready on a blank volume, with no restart', async () => {
    await cluster.createNamespace('entente');

    await release.apply('deploy/helm', values);

    expect(await release.list('pods')).toHaveLength(ALL.length + 1);
    expect(await restartedIn(release)).toEqual([]);
  });

  it('logs no advice that is of no use in a pod', async () => {
    const all = '--selector=app.kubernetes.io/instance=entente';

    expect(await release.kubectl('logs', all, '--tail=-1')).not.toMatch(/entente up|was aborted/);
  });

  it('passes its "helm test"', async () => {
    expect(await release.helm('test')).toMatch(/Phase:\s+Succeeded/);
  });

  it('logs the administrator in through forwarded ports', async () => {
    await release.scale(0, ...OTHERS);

    await expect.poll(() => release.logIn()).toBeDefined();
  });

  it('runs the example agent in another namespace', async () => {
    const example = readFileSync('examples/kubernetes/greeter.yaml', 'utf8');
    await cluster.createNamespace('shop');

    await inShop(['create', 'configmap', 'entente-ca', `--from-file=ca.pem=${release.caFile}`]);
    await inShop(
      ['apply', '--filename=-'],
      example.replace(/image: entente:.*/, 'image: localhost/entente:current'),
    );

    await beGreeted();
  });

  it('lets a TRIPS module outside converse with it, through the legacy Service', async () => {
    const socket = connect(cluster.machine.port, '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    let answer = '';
    socket.on('data', (data) => (answer += data));
    await once(socket, 'connect');

    socket.write('(register :name clerk)(request :receiver greeter :reply-with q :content "Bo")\n');

    await expect.poll(() => answer).toMatch(/^\(reply .*"Hello, Bo!"/);
    await release.scale(0, 'gateway');
  });

  it("answers again once the agent's pod is deleted", async () => {
    await inShop(['delete', 'pod', '--selector=app=greeter']);

    await beGreeted();
  });

  it.each(['transport', 'postgres'])('keeps its mail when the %s pod is deleted', async (part) => {
    await leaveMail(release);

    await release.deletePod(part);

    await beGreeted();
    await findMail(release);
    expect(await restartedIn(release)).toEqual([]);
    expect(await release.kubectl('logs', 'entente-postgres-0')).not.toContain('contains errors');
  });

  it('leaves its volume and secrets after an uninstall, and no pod', async () => {
    const secrets = await release.secrets();
    await inShop(['delete', 'deployment', 'greeter']);

    await release.helm('uninstall');

    await expect.poll(() => release.list('pods')).toEqual([]);
    expect((await release.list('persistentvolumeclaims')).map(nameOf)).toEqual([
      'data-entente-postgres-0',
    ]);
    expect(await release.secrets()).toEqual(secrets);
  });
});

describe('an upgrade from the last release', () => {
  const release = new Release(cluster, 'upgraded');
  let secrets;

  it('begins with its chart and image, and some mail', async () => {
    await cluster.createNamespace('upgraded');

    await release.apply(join(CACHE, 'released/deploy/helm'), valuesFor('released', CORE));

    await expect.poll(() => release.logIn()).toBeDefined();
    await leaveMail(release);
    secrets = await release.secrets();
  });

  it('keeps the secrets, the login and the mail', async () => {
    await release.apply('deploy/helm', valuesFor('current', CORE));

    expect(await release.secrets()).toMatchObject(secrets);
    await findMail(release);
    expect(await restartedIn(release)).toEqual([]);
  });

  // Those that the last release lacked have certificates that the job made under its authority.
  it.each(['tasks', 'door', 'secure-proxy', 'console'])('starts %s', async (service) => {
    await release.scale(1, service);

    expect(await restartedIn(release)).toEqual([]);
    await release.scale(0, service);
  });
});
