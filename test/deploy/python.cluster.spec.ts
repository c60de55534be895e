import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { entente, ROOT } from '../support/programs.js';
import { TripsClient } from '../support/trips-client.js';
import { run, start } from './support/run.mjs';

/** Debian's packages are for its own Python, which may not be the first on the PATH. */
function findPython() {
  const hasGrpc = (python) =>
    spawnSync(python, ['-c', 'import grpc, google.protobuf']).status === 0;
  const python = ['python3', '/usr/bin/python3'].find(hasGrpc);
  if (!python) throw new Error("install Debian's python3-grpcio and python3-protobuf");
  return python;
}

it.each(['open', 'secure'])(
  'a Python agent, generated from the protos alone, converses with a TRIPS module in %s mode',
  async (mode) => {
    const secure = mode === 'secure';
    const python = findPython();
    const [deployment, stubs] = [
      await Deployment.create({ replicas: 1, transportReplicas: secure ? 2 : 1, secure }),
      await scratchFolder(),
    ];
    onTestFinished(() => Promise.all([deployment.remove(), stubs.remove()]));
    const { folder } = stubs.location;
    const protos = readdirSync(join(ROOT, 'proto'), { recursive: true })
      .filter((file) => file.endsWith('.proto'))
      .map((file) => `proto/${file}`);
    const outputs = [`--python_out=${folder}`, `--grpc_python_out=${folder}`];
    const plugin = (await run(['which', 'grpc_python_plugin'])).trim();
    await run([
      'protoc',
      '-Iproto',
      `--plugin=protoc-gen-grpc_python=${plugin}`,
      ...outputs,
      ...protos,
    ]);
    await deployment.start();
    const warehouse = await TripsClient.register(deployment.kqmlPort(), 'warehouse');

    const env = { PATH: process.env.PATH, PYTHONPATH: folder, ENTENTE_SERVER: deployment.server };
    if (secure) {
      const { stdout } = await entente(['keys', 'create', 'buyer', '--grpc'], deployment.env).ended;
      env.ENTENTE_API_KEY = stdout;
      env.ENTENTE_CA_FILE = join(deployment.credentials, 'ca.pem');
    }
    const buyer = start([python, 'examples/python/buyer.py', '2" bolt'], { env });
    onTestFinished(() => void buyer.child.kill('SIGKILL'));
    const question = await warehouse.next().catch(() => buyer.stderr);
    expect(question).toContain(':content (stock :item "2\\" bolt")');
    const [, label] = /:reply-with (\w+)/.exec(question);
    warehouse.send(
      `(reply :receiver buyer :in-reply-to ${label} :content (in-stock 120))`,
      '(ask-one :receiver buyer :reply-with back :content (heard ?what))',
    );

    expect(await warehouse.next()).toMatch(
      /^\(reply .*:in-reply-to back .*"I was told \(in-stock 120\)"/,
    );
    await expect.poll(() => buyer.stdout).toMatch(/^warehouse \(trips\): \(in-stock 120\)\n$/i);
  },
);
