import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { CompanionsAgent } from '../../support/companions-agent.js';
import { freePort } from '../../support/free-port.js';
import { JatliteClient } from '../../support/jatlite-client.js';
import { TripsClient } from '../../support/trips-client.js';
import { agentWith, securePlatform } from './support.js';

const jatlite = { registrar: await freePort(), router: await freePort() };
const platform = securePlatform(
  { jatliteRegistrarPort: jatlite.registrar, jatliteRouterPort: jatlite.router },
  { directory: true },
);
const agentOf = async (name) => agentWith({ ...(await platform.invite(name)), name });

/** Once it is asked, it lets another principal's agent answer first. That one got no broadcast. */
async function slowApprover(name, asker, label) {
  const approver = await agentOf(name);
  await approver
    .on('request', async () => {
      const rival = await agentOf(`rival-${name}`);
      await rival.send({ receiver: asker, inReplyTo: label, content: 'approved' });
      return 'declined';
    })
    .start();
  return approver;
}

it.each([
  ['trips', (name) => TripsClient.register(platform.deployment.kqmlPort(), name)],
  ['companions', (name) => CompanionsAgent.register(platform.deployment.casaPort(), name)],
  ['jatlite', (name) => JatliteClient.join(jatlite, name)],
])('gives a %s asker only the answer of the agent that it asked', async (name, join) => {
  await slowApprover(`boss-${name}`, name, 'io-1');
  const asker = await join(name);

  await asker.send(`(request :sender ${name} :receiver boss-${name} :reply-with io-1 :content go)`);

  expect(await asker.next()).toContain('declined');
  expect(await platform.deadLetters(name)).toMatchObject([{ text: 'approved' }]);
});

it.each([
  ['recruit-one', {}],
  ['forward', { to: 'boss-forward' }],
  ['broadcast', {}],
])("lets only those who got a CASA agent's %s answer it", async (how, more) => {
  const asker = await CasaPeer.start(`casa-${how}`);
  const boss = await slowApprover(`boss-${how}`, `casa-${how}`, 'q');
  await boss.ask({
    performative: 'advertise',
    receiver: 'facilitator',
    content: `(request :ontology ${how})`,
  });

  const facilitator = gatewayUrl(platform.deployment.casaPort(), 'facilitator');
  asker.send(how, facilitator, { wraps: 'request', ontology: how, 'reply-with': 'q', ...more });

  if (how === 'broadcast') await asker.next('request');
  expect((await asker.next('reply')).get('content')).toContain('declined');
  expect(await platform.deadLetters(`casa-${how}`)).toMatchObject([{ text: 'approved' }]);
});
