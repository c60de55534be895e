// The types of @entente/sdk, compiled where nothing else is installed.
import { connect, type Message } from '@entente/sdk';
import { parseMessage } from '@entente/sdk/kqml';
import type { TestPlatform } from '@entente/sdk/testing';

export async function ask({ server }: TestPlatform): Promise<Message> {
  const agent = await connect({ server });
  // @ts-expect-error: a receiver is a string
  void agent.send({ receiver: 1 });
  return agent.ask({ receiver: 'adder', content: parseMessage('(add)') });
}
