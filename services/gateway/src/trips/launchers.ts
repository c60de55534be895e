// `entente launch` runs a TRIPS system's modules, so it is what ends when the Facilitator would have.
import { randomUUID } from 'node:crypto';
import {
  createEnvelope,
  FACILITATOR,
  kqmlValue,
  PLATFORM_ORIGIN,
  sendOptions,
} from '@entente/contracts';
import { listAgents } from '../shared/agents.js';
import { agentSpec, Mailbox } from './mailbox.js';
import type { Peer } from './peer.js';
import { TRIPS } from './settings.js';

const NAME_PREFIX = 'trips-launcher-';

/** An agent of its own, so that any replica can find the launcher, whatever names its script takes. */
export async function openLauncherMailbox(peer: Peer): Promise<Mailbox> {
  const events = { onRenewed: () => {}, onLost: () => {} };
  const mailbox = new Mailbox(peer, NAME_PREFIX + randomUUID(), agentSpec(0, true), events);
  await mailbox.open();
  return mailbox;
}

/** Says whether there were any. */
export async function endLaunchers({ context }: Peer, status: number): Promise<boolean> {
  const launchers = (await listAgents(context, TRIPS)).filter(
    ({ name, spec }) => spec?.anonymous && name.startsWith(NAME_PREFIX),
  );
  for (const { name } of launchers)
    context.producer.submit({
      envelope: createEnvelope({
        performative: 'request',
        sender: FACILITATOR,
        receiver: name,
        content: kqmlValue(`(exit ${status})`),
      }),
      options: sendOptions({ origin: PLATFORM_ORIGIN }),
    });
  return launchers.length > 0;
}
