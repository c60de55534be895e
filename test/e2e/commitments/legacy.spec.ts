import { parseMessage } from '@entente/kqml';
import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';

it('tracks what legacy agents owe each other, with no code in them', async () => {
  const platform = await startPlatform({}, undefined, { commitment: true });
  const scale = await TripsClient.register(platform.kqmlPort(0), 'scale');
  const cook = await TripsClient.register(platform.kqmlPort(1), 'cook');
  const alice = await CasaPeer.start('alice');
  const scaleUrl = gatewayUrl(platform.casaPort(1), 'scale');
  const answer = async () =>
    scale.send(
      parseMessage(await scale.next())
        .reply('reply')
        .toString()
        .toUpperCase(),
    );

  scale.send('(subscribe :content (request &key :content (weigh . *)))');
  scale.send('(tell :receiver cook :content (ready))');
  await cook.next();
  cook.send('(request :reply-with q1 :content (weigh fig))');
  await answer();
  await cook.next();

  alice.send('request', scaleUrl, { act: 'weigh', content: '(weigh plum)' });
  await answer();
  await alice.result();

  cook.send('(request :receiver alice :reply-with q2 :act locate)');
  alice.perform(await alice.next('request'), { content: '(at shelf)' });
  await cook.next();

  alice.send('subscribe', scaleUrl, { act: 'weights' });

  const lines = async () => {
    const { stdout } = await entente(['commitments', 'list', '--json', '--server', platform.server])
      .ended;
    return JSON.parse(stdout)
      .map(({ debtor, creditor, act, state }) =>
        `${debtor} ${creditor} ${act} ${state}`.toLowerCase(),
      )
      .sort();
  };
  await expect
    .poll(lines)
    .toEqual([
      'alice cook request|locate fulfilled',
      'scale alice request|weigh fulfilled',
      'scale alice weights perform-action',
      'scale cook request fulfilled',
    ]);
});
