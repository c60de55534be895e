import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { register } from '../support/casa-platform.js';
import { CompanionsAgent } from '../support/companions-agent.js';
import { jatlitePorts, sharePlatform } from '../support/dialect-platform.js';
import { JatliteClient } from '../support/jatlite-client.js';
import { findAgent, GrpcMailbox } from '../support/over-grpc.js';
import { entente } from '../support/programs.js';

let platform;
sharePlatform({ proxy: true }, (started) => (platform = started));

const protect = async (name) =>
  expect(await entente(['proxy', 'protect', name], platform.env).ended).toMatchObject({
    status: 0,
  });
const isConnected = (name) =>
  expect.poll(async () => (await findAgent(platform, name)).connected, { timeout: 20_000 });

/** A CASA agent whose URL has the port of this listener, which takes whatever is written to it. */
async function casaAgentAt({ port }, name, witness) {
  const peer = await CasaPeer.start(name);
  const sender = `casa://127.0.0.1:${port}/casa/Agent/${name}`;
  peer.send('inform', gatewayUrl(platform.casaPort(), witness.name), { sender });
  await witness.next();
}

it("keeps Companions agents off a protected CASA agent's port, whichever came first", async () => {
  const early = await CompanionsAgent.register(platform.casaPort(), 'Early');
  const writer = await GrpcMailbox.open(platform, 'writer');
  early.answerPing = () => undefined;
  await casaAgentAt(early, 'keep', writer);
  await protect('keep');

  await writer.send({ receiver: 'Early' });
  const address = `("socket://h:${early.port}" nil nil ${early.port})`;
  expect(await early.send(`(register :sender Late :content ${address})`)).toContain(
    'a protected agent listens on that port',
  );

  await isConnected('Early').toBe(false);
  expect(early.inbox).toEqual([]);
});

it("hangs up on a JATLite agent's listener once it is a protected CASA agent's", async () => {
  const listener = await CompanionsAgent.start(platform.casaPort(), 'Listener');
  await JatliteClient.register(jatlitePorts(platform), 'Borrower', {
    contact: `:host h :port ${listener.port}`,
  });
  const writer = await GrpcMailbox.open(platform, 'sender');
  await writer.send({ receiver: 'Borrower' });
  await isConnected('Borrower').toBe(true);

  await casaAgentAt(listener, 'tower', writer);
  await protect('tower');

  await isConnected('Borrower').toBe(false);
});

it("dials no CASA agent at a protected Companions agent's port", async () => {
  const guarded = await CompanionsAgent.register(platform.casaPort(), 'Guarded');
  await protect('Guarded');
  const [dan, caller] = [await CasaPeer.start('dan'), await GrpcMailbox.open(platform, 'caller')];
  await register(dan, platform.casaPort());

  dan.send('inform', gatewayUrl(platform.casaPort(), 'caller'), {
    'reply-to': `casa://127.0.0.1:${guarded.port}`,
  });
  const alias = (await caller.next()).envelope.sender;
  await caller.send({ receiver: alias });

  await expect
    .poll(() => platform.logs())
    .toContainEqual(
      expect.objectContaining({ agent: alias, cause: 'a protected agent listens on its port' }),
    );
});
