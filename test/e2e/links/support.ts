import { openAccess } from '@entente/client';
import { onTestFinished } from 'vitest';
import { entente } from '../../support/programs.js';
import { tasksPlatform } from '../tasks/support.js';
import { outsideAgent } from './outside-agent.js';

/** A shared platform with a door, and an administrator's calls to it. */
export function linksPlatform(...[settings, secure, options]: Parameters<typeof tasksPlatform>) {
  const platform = tasksPlatform(settings, secure, { door: true, ...options });
  const admin = async (space?: string) => {
    const access = await openAccess({ ...platform.deployment.access, space });
    onTestFinished(() => access.close());
    return access;
  };
  return Object.assign(platform, {
    admin,
    /** Starts an outside agent, and links it. */
    async link(name: string, ...given: Parameters<typeof outsideAgent>) {
      const outside = await outsideAgent(...given);
      await (await admin()).door.linkAgent({ name, url: outside.url });
      return outside;
    },
    async listed(name: string) {
      const { links } = await (await admin()).door.listLinks({});
      return links.find((link) => link.name === name);
    },
    command: (args: string[], env = {}) =>
      entente(args, { ...platform.deployment.env, ...env }).ended,
  });
}
