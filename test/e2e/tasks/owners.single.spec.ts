import { join } from 'node:path';
import { connect } from '@entente/agent';
import { Identity } from '@entente/client/secure';
import { expect, it, onTestFinished } from 'vitest';
import { entente } from '../../support/programs.js';
import { newPath, securePlatform } from '../secure/support.js';
import { untilState } from './support.js';

const platform = securePlatform({}, { door: true });

async function restart(secure) {
  await platform.deployment.stop();
  await platform.deployment.start({ secure });
}

/** What a caller gets that starts a task and sends a message under each of these keys. */
async function useKeys(access, ...keys) {
  const agent = await connect({ ...access, name: 'clerk' });
  const ids = [];
  for (const key of keys) {
    const message = { receiver: 'clerk' };
    const task = await agent.tasks.start(message, { key });
    ids.push([task.id, (await agent.send(message, { idempotencyKey: key })).messageId]);
  }
  await agent.close();
  return ids;
}

it('keeps keys through changes of mode, and from a later holder of the name', async () => {
  const open = { server: platform.deployment.server, credentials: '' };
  await restart(false);
  const [early] = await useKeys(open, 'early');

  await restart(true);
  const first = { ...platform.deployment.access };
  const [inherited, secure] = await useKeys(first, 'early', 'secure');
  expect(inherited).toEqual(early);

  await restart(false);
  const [, , late] = await useKeys(open, 'early', 'secure', 'late');
  expect(await useKeys(open, 'early', 'secure')).toEqual([early, secure]);

  await restart(true);
  expect(await useKeys(first, 'early', 'secure', 'late')).toEqual([early, secure, late]);

  await (await platform.admin()).revokeName({ name: 'clerk' });
  const later = await useKeys(await platform.invite('clerk'), 'early', 'secure', 'late');
  const before = [early, secure, late];
  for (const column of [0, 1])
    for (const ids of later) expect(before.map((one) => one[column])).not.toContain(ids[column]);
}, 60_000);

it("lets a login see and steer its principal's agents' tasks, and expose them", async () => {
  async function logIn(names) {
    const { token } = await (await platform.admin()).createJoinToken({ principal: 'inv', names });
    const access = { ...platform.reach(), credentials: await newPath(), joinToken: token };
    const login = await Identity.open(access, undefined);
    onTestFinished(() => login.close());
    return { access, clients: login.clients };
  }
  const [owner, narrow] = [await logIn(['buyer', 'approver']), await logIn(['other'])];
  const env = {
    ...platform.deployment.env,
    ENTENTE_CREDENTIALS: owner.access.credentials,
    ENTENTE_CA_FILE: join(platform.deployment.credentials, 'ca.pem'),
  };
  const run = (...args) => entente(args, env).ended;
  const approver = await platform.agent('approver', owner.access);
  await approver.job('request', (_, job) => job.askBack('ok', 'Pay?')).start();
  const buyer = await platform.agent('buyer', owner.access);
  const task = await buyer.tasks.start({ receiver: 'approver' }, { key: 'invoice' });
  const stranger = await platform.agent('stranger');
  const foreign = await stranger.tasks.start({ receiver: 'stranger' });
  await untilState(task, 'input-required');

  const [listed, exposed] = await Promise.all([
    run('tasks', 'list', '--json'),
    run('expose', 'approver'),
  ]);
  expect(JSON.parse(listed.stdout)).toMatchObject([{ id: task.id }]);
  expect(listed.stderr).toContain('lists only your own');
  expect(exposed).toMatchObject({ status: 0 });
  expect((await owner.clients.door.listExposures({})).exposures).toHaveLength(1);

  const refusal = (call) => call.then(String, ({ code }) => code);
  expect(
    await Promise.all([
      refusal(owner.clients.tasks.cancelTask({ id: foreign.id })),
      refusal(owner.clients.door.exposeAgent({ name: 'stranger' })),
      refusal(narrow.clients.tasks.cancelTask({ id: task.id })),
      refusal(narrow.clients.door.unexposeAgent({ name: 'approver' })),
    ]),
  ).toEqual(['NOT_FOUND', 'PERMISSION_DENIED', 'NOT_FOUND', 'PERMISSION_DENIED']);

  expect(await run('tasks', 'answer', 'invoice', 'yes')).toMatchObject({ status: 0 });
  expect((await task.result()).text).toBe('yes');
});
