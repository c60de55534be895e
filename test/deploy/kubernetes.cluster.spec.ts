// The tests follow one release through its life, so each builds on those before it.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { connect } from '@entente/agent';
import { pause } from '@entente/contracts';
import { issueCertificate } from '@entente/runtime';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { CasaPeer } from '../support/casa-peer.js';
import { ROOT } from '../support/programs.js';
import { forwardTo, routeCalls } from './support/forwarding.mjs';
import { LocalCluster } from './support/local-cluster.mjs';
import { run } from './support/run.mjs';

const NAMESPACE = 'entente';
const RELEASE = ['entente', 'deploy/helm'];
const IMAGE = { image: { repository: 'entente' } };
const SERVICES =
  'naming directory transport commitment tasks secure-proxy door gateway console'.split(' ');
/** The defaults, but with as few connections as PostgreSQL has by default, and with a scraper. */
const FIRST_VALUES = {
  ...IMAGE,
  database: { trial: { maxConnections: 100 } },
  monitoring: { serviceMonitor: { enabled: true } },
};
const LATER_VALUES = {
  ...FIRST_VALUES,
  logins: {
    principals: [
      { match: 'k8s:system:serviceaccount:shop:greeter', names: ['greeter'] },
      { match: 'k8s:system:serviceaccount:shop:till', names: ['till-*'], trust: 2 },
    ],
  },
  legacy: {
    networks: ['127.0.0.0/8'],
    advertise: 'legacy.example:9000',
    ports: { 'jatlite-registrar': 4445, 'jatlite-router': 4444 },
  },
  connectorAllow: ['127.0.0.1/32:2525'],
  ingress: { grpc: { host: 'agents.example' } },
  services: { directory: { settings: { 'max-connection-age': '2s' } } },
};
const LAST_RELEASE = 'a83c25bc2148955a80842e49ea30b13c9fb20473';
const SLOW = 300_000;

const cluster = new LocalCluster();
const { api } = cluster;
beforeAll(() => cluster.start(), SLOW);
afterAll(() => cluster.remove());

const documents = (text) => parseAllDocuments(text).map((one) => one.toJS());
const decoded = (text) => Buffer.from(text, 'base64').toString();

async function secrets(namespace = NAMESPACE) {
  const { items } = await api.json(`/api/v1/namespaces/${namespace}/secrets`);
  const own = items.filter(({ type }) => !type.startsWith('helm.sh/'));
  return Object.fromEntries(own.map(({ metadata, data }) => [metadata.name, data]));
}

/** What a pod with this service account would be given. */
async function accessAs(namespace, account, audience = 'entente') {
  const { status } = await api.json(
    `/api/v1/namespaces/${namespace}/serviceaccounts/${account}/token`,
    { spec: { audiences: [audience] } },
  );
  const tokenFile = join(cluster.folder, `${account}-${audience}.token`);
  const caFile = join(cluster.folder, 'platform-ca.pem');
  writeFileSync(tokenFile, status.token);
  writeFileSync(caFile, decoded((await secrets())['entente-naming-tls']['ca.crt']));
  return { server: `entente-transport.${NAMESPACE}.svc.cluster.local:50051`, tokenFile, caFile };
}

async function agentWith(options) {
  const agent = await connect(options);
  onTestFinished(() => agent.close());
  return agent;
}

const metricsOf = (pod, headers) =>
  pod.get({ scheme: 'HTTPS', port: 'https', path: '/metrics', headers });

async function certificateOfDatabase(pod) {
  const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');
  const socket = connectTcp({ host: pod.address, port: pod.portOf('postgres') });
  socket.write(SSL_REQUEST);
  await once(socket, 'data');
  const secured = connectTls({ socket, rejectUnauthorized: false });
  await once(secured, 'secureConnect');
  const certificate = secured.getPeerX509Certificate().toString();
  secured.destroy();
  return certificate;
}

/** By the name that each gave. */
async function connectionsToDatabase() {
  const client = new pg.Client({
    host: cluster.podsOf('postgres')[0].address,
    port: 5432,
    user: 'entente',
    password: decoded((await secrets())['entente-database'].password),
    ssl: { rejectUnauthorized: false },
  });
  await client.connect();
  const sql = 'SELECT application_name AS name FROM pg_stat_activity WHERE application_name <> $1';
  const { rows } = await client.query(sql, ['']).finally(() => client.end());
  return rows.map(({ name }) => name);
}

describe('the API server, at the restricted Pod Security level', () => {
  const STRICTLY = ['--dry-run=server', '--validate=strict', '--warnings-as-errors'];

  async function apply(namespace, manifests) {
    const apply = ['apply', `--namespace=${namespace}`, '--output=name', '--filename=-'];
    // A pod is admitted only if its service account is really there.
    const accounts = documents(manifests).filter((one) => one?.kind === 'ServiceAccount');
    await api.createNamespace(namespace);
    await api.kubectl(apply, JSON.stringify({ apiVersion: 'v1', kind: 'List', items: accounts }));
    return (await api.kubectl([...apply, ...STRICTLY], manifests)).trim().split('\n');
  }

  const render = (namespace, flags, values = {}) =>
    api.helm(['template', 'entente', 'deploy/helm', `--namespace=${namespace}`, ...flags], {
      ...IMAGE,
      ...values,
    });

  it('accepts the default values', async () => {
    const accepted = await apply('trial', await render('trial', []));

    for (const kind of ['deployment.apps', 'service', 'poddisruptionbudget.policy'])
      for (const name of SERVICES) expect(accepted).toContain(`${kind}/entente-${name}`);
    expect(accepted).toContain('statefulset.apps/entente-postgres');
  });

  it('accepts the production values', async () => {
    await api.kubectl(['apply', '--filename=test/deploy/support/custom-resources.yaml']);
    await api.kubectl(['wait', '--for=condition=Established', 'crd', '--all']);

    const manifests = await render('live', ['--values=deploy/helm/values-production.yaml']);
    const accepted = await apply('live', manifests);

    expect(accepted).toEqual(
      expect.arrayContaining([
        'certificate.cert-manager.io/entente-transport',
        'horizontalpodautoscaler.autoscaling/entente-gateway',
        'httproute.gateway.networking.k8s.io/entente-console',
        'prometheusrule.monitoring.coreos.com/entente-alerts',
        'service/entente-legacy',
      ]),
    );
    expect(accepted.filter((name) => /postgres|^secret.*tls/.test(name))).toEqual([]);
  });

  it('would refuse pods that may run as root', async () => {
    const services = { gateway: { podSecurityContext: { runAsNonRoot: false } } };
    const manifests = await render('lax', ['--show-only=templates/deployments.yaml'], {
      services,
      tls: { source: 'existing' },
    });

    await expect(apply('lax', manifests)).rejects.toThrow('would violate PodSecurity');
  });
});

describe('the secrets', () => {
  it('stay as they are when what "helm template" renders is applied again', async () => {
    await api.createNamespace('synced');
    const sync = async (tag) => {
      const template = ['template', ...RELEASE, '--namespace=synced', '--skip-tests'];
      const manifests = await api.helm(template, { image: { repository: 'entente', tag } });
      await api.kubectl(['apply', '--filename=-'], manifests);
      await cluster.runJobs('synced');
      return secrets('synced');
    };

    const first = await sync('1');

    expect(first['entente-database']).toHaveProperty('password');
    expect(await sync('2')).toEqual(first);
  });

  it("outlast an upgrade from the last release's chart, and an uninstall", async () => {
    await api.createNamespace('old');
    const unpack = `git archive ${LAST_RELEASE} deploy/helm | tar --extract --directory "$0"`;
    await run(['bash', '-eo', 'pipefail', '-c', unpack, cluster.folder]);
    await cluster.helm('old', ['install', 'entente', join(cluster.folder, 'deploy/helm')], IMAGE);
    const before = await secrets('old');

    await cluster.helm('old', ['upgrade', ...RELEASE], IMAGE);
    await run(['helm', 'uninstall', 'entente', '--namespace=old'], { env: api.env });

    const after = await secrets('old');
    expect(after).toMatchObject(before);
    expect(after['entente-secrets']).toHaveProperty('door');
    const [ca, door] = [before['entente-authority'], after['entente-door-tls']].map(
      (secret) => new X509Certificate(decoded(secret['tls.crt'])),
    );
    expect([door.checkIssued(ca), door.verify(ca.publicKey)]).toEqual([true, true]);
  });
});

describe('a release with the default values', () => {
  let notes;
  beforeAll(async () => {
    await api.createNamespace(NAMESPACE);
    notes = await cluster.helm(NAMESPACE, ['install', ...RELEASE], FIRST_VALUES);
    await cluster.reconcile(NAMESPACE);
  }, SLOW);

  it('runs two replicas of each service, which pass their probes', () => {
    expect(SERVICES.map((name) => cluster.podsOf(name).length)).toEqual(SERVICES.map(() => 2));
  });

  it('passes its "helm test"', async () => {
    const get = ['helm', 'get', 'hooks', 'entente', `--namespace=${NAMESPACE}`];
    const hook = documents(await run(get, { env: api.env })).find((one) => one?.kind === 'Pod');

    const { process } = await cluster.startPod(NAMESPACE, hook);

    expect({ status: await process.ended, stderr: process.stderr }).toEqual({
      status: 0,
      stderr: '',
    });
    expect(process.stdout).toContain('a promise kept');
  });

  it('prints commands that log the administrator in, and issue a join token', async () => {
    let script = notes
      .split('NOTES:')[1]
      .match(/^ {2}.*/gm)
      .join('\n');
    const forwards = script.matchAll(/^.* port-forward service\/(\S+) (\d+):(\d+) &$/gm);
    for (const [line, service, local, remote] of forwards) {
      const port = await forwardTo(await cluster.endpointOf(NAMESPACE, service, Number(remote)));
      script = script.replace(line, '').replaceAll(`localhost:${local}`, `localhost:${port}`);
    }
    const cwd = join(cluster.folder, 'outside');
    mkdirSync(cwd);
    const env = { ...api.env, PATH: cluster.containers.path };
    const shell = (text) => run(['bash', '-euo', 'pipefail', '-c', text], { cwd, env });

    const printed = await shell(script);
    const [login] = /^ENTENTE_JOIN_TOKEN=.*/m.exec(printed);
    const asShop = await shell(`${login} && entente names create till-9 --credentials ~/.entente`);

    const commitment = await forwardTo(
      await cluster.endpointOf(NAMESPACE, 'entente-commitment', 'grpc'),
    );
    const listed = await shell(
      `${/export .*/.exec(script)[0]}; ENTENTE_COMMITMENT=localhost:${commitment} entente commitments list --json`,
    );

    expect(JSON.parse(listed)).toMatchObject([{ state: 'fulfilled' }]);
    expect(printed).toContain('logged in as admin');
    expect(printed).toMatch(/^https:\/\/localhost:\d+\/\S+/m);
    expect(asShop).toMatch(/logged in as token:shop[^]*till-9/);
  });

  it('admits no service account that it has no rule for, and no token meant for another', async () => {
    await expect(connect(await accessAs(NAMESPACE, 'entente-gateway'))).rejects.toThrow(
      'no rule in the --principals file admits k8s:system:serviceaccount:entente:entente-gateway',
    );
    await expect(connect(await accessAs(NAMESPACE, 'entente-test', 'other'))).rejects.toThrow(
      'is not for the audience entente',
    );
  });

  it.each([6200, 9000])('admits nobody to the legacy port %i, even from loopback', async (port) => {
    const [gateway] = cluster.podsOf('gateway');
    const refusals = () => gateway.process.stderr.split('not in --legacy-networks').length;
    const before = refusals();

    const socket = connectTcp({ host: gateway.address, port }).on('error', () => {});
    await new Promise((resolve) => socket.resume().on('close', resolve));

    await expect.poll(refusals).toBeGreaterThan(before);
  });

  it('has every metric that its alerts and dashboard read', async () => {
    const pages = await Promise.all(SERVICES.map((name) => metricsOf(cluster.podsOf(name)[0])));
    const offered = pages.join('').match(/(?<=^# TYPE )\w+/gm);
    const sources = ['templates/_alerts.tpl', 'files/dashboard.json'].map((file) =>
      readFileSync(join(ROOT, 'deploy/helm', file), 'utf8'),
    );
    const read = sources.join('').match(/\b(entente|process)_\w+/g);

    expect(read.length).toBeGreaterThan(20);
    expect(read.filter((name) => !offered.includes(name.replace(/_bucket$/, '')))).toEqual([]);
  });

  it(
    'keeps to its share of connections while several spaces are busy, and shows them only to its scraper',
    async () => {
      const { server, caFile } = await accessAs(NAMESPACE, 'entente-test');
      const credentials = join(cluster.folder, 'administrator');
      const env = {
        ENTENTE_SERVER: server,
        ENTENTE_CA_FILE: caFile,
        ENTENTE_CREDENTIALS: credentials,
      };
      const entente = async (...args) => {
        const { containers } = cluster;
        const command = containers.start(['entente', ...args], '', env);
        expect(await command.ended, command.stderr).toBe(0);
      };
      const secretFile = join(cluster.folder, 'admin.secret');
      writeFileSync(secretFile, decoded((await secrets())['entente-secrets'].admin));
      await entente('login', `--secret-file=${secretFile}`);
      const spaces = ['red', 'green'];
      await Promise.all(spaces.map((space) => entente('spaces', 'create', space)));

      await Promise.all(
        [...spaces, 'default'].map(async (space) => {
          const agent = await agentWith({ server, caFile, credentials, space, name: 'busy' });
          await agent.on('request', ({ content }) => content).start();
          const work = async (_, content) => {
            await agent.ask({ receiver: agent.name, content });
            await agent.state.put(`key-${content}`, 'value');
            await agent.commitments.record(agent.name);
          };
          await Promise.all(Array.from({ length: 10 }, work));
        }),
      );

      const [transport] = cluster.podsOf('transport');
      const authorization = `Bearer ${decoded((await secrets())['entente-metrics'].token)}`;
      expect(await metricsOf(transport, { authorization })).toContain('space="red"');
      expect(await metricsOf(transport)).not.toContain('space="red"');

      const open = await connectionsToDatabase();
      const most = (service) => 2 * (service === 'transport' ? 8 : 3);
      const beyondTheirShare = open.filter((name) => {
        const service = name.replace('entente-', '');
        return (
          !SERVICES.includes(service) || open.filter((one) => one === name).length > most(service)
        );
      });
      expect(open.length).toBeGreaterThan(2 * SERVICES.length);
      expect(beyondTheirShare).toEqual([]);
    },
    SLOW,
  );

  it('fails readiness but not liveness while its database restarts, and keeps the mail', async () => {
    const agent = await agentWith(await accessAs(NAMESPACE, 'entente-test'));
    await agent.send({ receiver: agent.name, content: 'before' });
    const [[postgres], [transport]] = [cluster.podsOf('postgres'), cluster.podsOf('transport')];

    postgres.process.child.kill('SIGQUIT');
    await postgres.process.ended;
    await expect
      .poll(() => transport.probe('readinessProbe').catch(String), { interval: 200 })
      .toContain('503');
    await transport.probe('livenessProbe');
    await postgres.start();
    for (const pod of [postgres, ...cluster.pods]) await pod.becomeReady();

    const kept = await new Promise((resolve) => agent.on('tell', resolve).start());
    expect(kept.text).toBe('before');
  });

  describe('after an upgrade', () => {
    it('has the secrets that it had', async () => {
      const before = await secrets();

      await cluster.helm(NAMESPACE, ['upgrade', ...RELEASE], LATER_VALUES);

      expect(Object.keys(before)).toContain('entente-secrets');
      expect(await secrets()).toEqual(before);
    });

    it(
      'replaces every replica under traffic, with no send failed and none lost',
      { timeout: SLOW },
      async () => {
        const access = await accessAs(NAMESPACE, 'entente-test');
        const failures = [];
        const onError = (error) => void failures.push(error);
        const [sender, reader] = [
          await agentWith({ ...access, onError }),
          await agentWith({ ...access, onError }),
        ];
        const received = new Set();
        reader.on('tell', ({ content }) => void received.add(content));
        await reader.on('request', ({ content }) => content).start();
        const acknowledged = [];
        let isRolling = true;
        const repeat = async (everyMs, step) => {
          for (let count = 0; isRolling; count++)
            await step(count).then(() => pause(everyMs), onError);
        };
        const traffic = Promise.all([
          repeat(100, async (content) => {
            await sender.send({ receiver: reader.name, content });
            acknowledged.push(content);
          }),
          repeat(500, (content) => sender.ask({ receiver: reader.name, content })),
          repeat(500, () => sender.directory.search()),
          repeat(500, () => sender.commitments.record(sender.name)),
        ]);
        const old = cluster.pods.filter(({ container }) => container.name !== 'postgres');

        const statuses = await cluster.rollOut(NAMESPACE).finally(() => (isRolling = false));
        await traffic;

        expect(failures).toEqual([]);
        expect(statuses).toEqual(old.map(() => 0));
        expect(cluster.pods.filter((pod) => old.includes(pod))).toEqual([]);
        expect(acknowledged.length).toBeGreaterThan(old.length);
        await expect.poll(() => [...received]).toEqual(acknowledged);
        expect(cluster.podsOf('postgres')[0].process.stderr).not.toMatch(
          /too many|connection slots/,
        );
      },
    );

    describe('with the example agent in a pod of another namespace', () => {
      let till;
      beforeAll(async () => {
        await api.createNamespace('shop');
        await api.json('/api/v1/namespaces/shop/serviceaccounts', { metadata: { name: 'till' } });
        till = await accessAs('shop', 'till');
        const inShop = (...args) =>
          api.kubectl(['--namespace=shop', '--warnings-as-errors', ...args]);
        await inShop('create', 'configmap', 'entente-ca', `--from-file=ca.pem=${till.caFile}`);
        await inShop('apply', '--filename=examples/kubernetes/greeter.yaml');
        const [{ spec }] = await cluster.workloads('shop');
        await cluster.startPod('shop', spec.template);
      });

      const greeting = (agent) => agent.ask({ receiver: 'greeter', content: 'Ada' });

      it("knows each agent by its service account's token", async () => {
        const agent = await agentWith({ ...till, name: 'till-1' });

        await expect
          .poll(() => greeting(agent))
          .toMatchObject({
            text: 'Hello, Ada!',
            origin: { trust: 'verified', principal: 'k8s:system:serviceaccount:shop:greeter' },
          });
        await expect(connect({ ...till, name: 'greeter' })).rejects.toThrow('greeter');
      });

      it("passes a protected agent's mail through the proxy", async () => {
        const { server, caFile, tokenFile } = till;
        const access = {
          ENTENTE_SERVER: server,
          ENTENTE_CA_FILE: caFile,
          ENTENTE_TOKEN_FILE: tokenFile,
        };
        const protect = ['entente', 'proxy', 'protect', 'till-4', '--as=till-4', '--casa-rules'];
        const command = cluster.containers.start(protect, cluster.containers.newAddress(), access);
        expect(await command.ended, command.stderr).toBe(0);
        const guarded = await agentWith({ ...till, name: 'till-4', requireSignature: true });
        await guarded.on('request', () => 'done').start();
        const asker = await agentWith(till);

        const asked = asker.ask('(request :receiver till-4 :act execute :content (quit))');

        await expect(asked).rejects.toMatchObject({ reply: { sender: 'facilitator' } });
        expect((await greeting(guarded)).text).toBe('Hello, Ada!');
      });

      it('lets a TRIPS module converse with it, through the legacy Service', async () => {
        const socket = connectTcp(await cluster.endpointOf(NAMESPACE, 'entente-legacy', 'kqml'));
        onTestFinished(() => void socket.destroy());

        socket.write(
          '(register :name clerk)(request :receiver greeter :reply-with q :content "Bo")\n',
        );

        expect(String(await once(socket, 'data'))).toMatch(/^\(reply .*"Hello, Bo!"/);
      });

      it('dials a CASA agent back, and gives it the advertised address', async () => {
        const { host, port } = await cluster.endpointOf(NAMESPACE, 'entente-legacy', 'casa');
        const agent = await agentWith({ ...till, name: 'till-2' });
        const alice = await CasaPeer.start('alice');
        alice.send('request', `casa://${host}:${port}/entente/Agent/greeter`, {
          act: 'greet',
          content: '"Al"',
        });
        expect((await alice.result()).get('content')).toContain('Hello, Al!');
        await alice.hangUp();

        await agent.send({ receiver: 'alice', performative: 'inform', content: 'closing' });

        expect((await alice.next('inform')).get('sender')).toBe(
          'casa://legacy.example:9000/entente/Agent/till-2',
        );
      });

      it('serves an agent outside through the one host of its gRPC Ingress', async () => {
        const { spec } = await api.json(
          `/apis/networking.k8s.io/v1/namespaces/${NAMESPACE}/ingresses/entente-grpc`,
        );
        const routes = new Map();
        for (const { path, backend } of spec.rules[0].http.paths)
          routes.set(
            path,
            await cluster.endpointOf(NAMESPACE, backend.service.name, backend.service.port.name),
          );
        const tls = (await secrets())['entente-console-tls'];
        const [cert, key, ca] = ['tls.crt', 'tls.key', 'ca.crt'].map((file) => decoded(tls[file]));
        const port = await routeCalls(routes, { cert, key, ca });

        const agent = await agentWith({ ...till, server: `localhost:${port}`, name: 'till-3' });
        await agent.state.put('journal', 'opened');

        expect((await greeting(agent)).text).toBe('Hello, Ada!');
        expect(await agent.directory.get('greeter')).toMatchObject({ name: 'greeter' });
        expect(String(await agent.state.get('journal'))).toBe('opened');
      });

      it("spreads a connected agent's calls over a new replica", async () => {
        const agent = await agentWith(till);
        await agent.directory.search();

        await api.kubectl([
          'scale',
          `--namespace=${NAMESPACE}`,
          '--replicas=3',
          'deployment/entente-directory',
        ]);
        const [added] = await cluster.reconcile(NAMESPACE);

        await expect
          .poll(() => agent.directory.search().then(() => metricsOf(added)), { interval: 250 })
          .toContain('entente_grpc_calls_total{method="SearchDescriptions",code="OK"}');
      });
    });

    it('replaces only a certificate that is due, under the same authority', async () => {
      const { 'entente-postgres-tls': due, ...others } = await secrets();
      const [cert, key] = ['tls.crt', 'tls.key'].map((file) =>
        decoded(others['entente-authority'][file]),
      );
      const names = new X509Certificate(decoded(due['tls.crt'])).subjectAltName;
      const ageing = await issueCertificate({ cert, key }, names.match(/(?<=DNS:)[^,]+/g));
      due['tls.crt'] = Buffer.from(ageing.cert).toString('base64');
      await api.kubectl([
        ...['patch', `--namespace=${NAMESPACE}`, 'secret/entente-postgres-tls'],
        `--patch=${JSON.stringify({ data: due })}`,
      ]);

      await cluster.helm(NAMESPACE, ['upgrade', ...RELEASE, '--force-conflicts'], LATER_VALUES);

      const { 'entente-postgres-tls': renewed, ...kept } = await secrets();
      expect(kept).toEqual(others);
      expect(renewed['tls.crt']).not.toBe(due['tls.crt']);
      expect(renewed['ca.crt']).toBe(due['ca.crt']);
    });

    it('has the database take up its new certificate without a restart', async () => {
      const [postgres] = cluster.podsOf('postgres');
      const renewed = decoded((await secrets())['entente-postgres-tls']['tls.crt']);
      expect(await certificateOfDatabase(postgres)).not.toBe(renewed);

      await postgres.refreshVolumes();
      await postgres.becomeReady();

      await expect.poll(() => certificateOfDatabase(postgres), { interval: 200 }).toBe(renewed);
      expect(postgres.process.stderr).not.toMatch(/contains errors|cannot be changed/);
    });
  });
});
