// A protected agent's proxy has judged a call of a skill as it was sent. What the agent gets is the
// filled template, with acts and content of its own, so the proxy is asked about that too.
import type { Received } from '@entente/client';
import { DENIED_STATUS, pages, retrying, undefinedOn } from '@entente/contracts';
import type { SharedContext } from '../dialect.js';

export type ProxyContext = Pick<SharedContext, 'transport' | 'proxy'>;

/** Waits while the proxy is away. Only its audit names the rule, since a sender is not to know it. */
export async function passesProxy(
  { transport, proxy }: ProxyContext,
  agent: string,
  { inboxId, position, message: { id: messageId, envelope, origin } }: Received,
  signal: AbortSignal,
): Promise<boolean> {
  const answer = await retrying(signal, async () => {
    const groups: string[] = [];
    for await (const page of pages((pageToken) =>
      transport.listGroups({ members: [origin.agent], pageToken }, { signal }),
    ))
      groups.push(...page.groups.map(({ name }) => name));
    const request = {
      name: agent,
      envelope,
      origin,
      groups,
      madeOf: { inboxId, position, messageId },
    };
    // It may no longer be protected.
    return proxy.checkMessage(request, { signal }).catch(undefinedOn('NOT_FOUND'));
  });
  return answer?.decision?.status !== DENIED_STATUS || answer.dryRun;
}
