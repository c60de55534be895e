import type { ConnectOptions, Handler } from '@entente/agent';
import { expect, onTestFinished } from 'vitest';
import { a2aClient, WebhookSink } from '../../support/a2a.js';
import { entente } from '../../support/programs.js';
import { sharedPlatform } from '../sdk/support.js';
import { openAccess } from '@entente/client';

/** A shared platform with a door, in either shape and mode. */
export function doorPlatform(...[settings, secure, options]: Parameters<typeof sharedPlatform>) {
  const platform = sharedPlatform(settings, secure, { door: true, replicas: 1, ...options });
  async function admin(space?: string) {
    const access = await openAccess({ ...platform.deployment.access, space });
    onTestFinished(() => access.close());
    return access;
  }
  return Object.assign(platform, {
    admin,
    async cli(...args: string[]) {
      const { status, stdout, stderr } = await entente([...args, '--json'], platform.deployment.env)
        .ended;
      expect(stderr && { status, stderr }).toBe('');
      return JSON.parse(stdout);
    },
    /** Gives its URL. */
    async expose(name: string, { space, isRaw }: { space?: string; isRaw?: boolean } = {}) {
      return (await (await admin(space)).door.exposeAgent({ name, isRaw })).exposure!.url;
    },
    /** Starts an agent, exposes it, and gives its URL. */
    async serve(name: string, handler: Handler, options: ConnectOptions = {}) {
      await (await platform.agent(name, options)).on('request', handler).start();
      return this.expose(name, options);
    },
    /** In open mode any token tells a caller apart. */
    async caller(name: string) {
      const { ca } = platform.deployment;
      return ca ? { ca, ...(await this.cli('keys', 'create', name)) } : { key: name };
    },
    async client(url: string, name: string) {
      return a2aClient(url, await this.caller(name));
    },
  });
}

export async function webhookSink() {
  const sink = await WebhookSink.start();
  onTestFinished(sink.close);
  return sink;
}

/** Reports progress, asks back, and then answers with both texts. */
export const painter: Handler = async ({ text }, { progress, askBack }) => {
  await progress('measuring');
  return `${(await askBack('Which colour?')).text} ${text}`;
};
