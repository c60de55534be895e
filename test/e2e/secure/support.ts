import { join } from 'node:path';
import { connect } from '@entente/agent';
import { Identity } from '@entente/client/secure';
import { scratchFolder } from '@entente/store/testing';
import { onTestFinished } from 'vitest';
import { sharedPlatform } from '../sdk/support.js';

/** A path at which there is nothing yet. */
export async function newPath(name = 'credentials') {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  return join(location.folder, name);
}

export async function agentWith(options) {
  const agent = await connect(options);
  onTestFinished(() => agent.close({ graceMs: 200 }));
  return agent;
}

export async function inboxOf(agent) {
  const mail = [];
  await agent.on('tell', (message) => void mail.push(message)).start();
  return mail;
}

export function securePlatform(settings?, options?) {
  const platform = sharedPlatform(settings, true, options);
  /** How a stranger reaches it: with its addresses and its CA, and nothing to log in with. */
  const reach = () => {
    const { server, naming, credentials } = platform.deployment.access;
    return { server, naming, credentials: '', caFile: join(credentials, 'ca.pem') };
  };
  async function admin() {
    const identity = await Identity.open(platform.deployment.access, undefined);
    onTestFinished(() => identity.close());
    return identity.naming;
  }
  /** The options of a principal that has a join token, and may take names that start with its own. */
  async function invite(principal) {
    const { token } = await (
      await admin()
    ).createJoinToken({ principal, names: [`${principal}*`] });
    return { ...reach(), joinToken: token };
  }
  return Object.assign(platform, { reach, admin, invite });
}
