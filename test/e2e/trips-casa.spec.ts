import { parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';

describe('a TRIPS module and a CASA agent', () => {
  it('each ask the other, though the module is in Lisp and upper-cases every word', async () => {
    const platform = await startPlatform();
    const scale = await TripsClient.register(platform.kqmlPort(0), 'scale');
    const alice = await CasaPeer.start('alice');

    const sent = alice.send('request', gatewayUrl(platform.casaPort(1), 'scale'), {
      act: 'weigh',
      content: '(weigh plum)',
    });
    const asked = await scale.next();
    const reply = parseMessage(asked).reply('reply', { content: ['grams', '42'] });
    scale.send(reply.toString().toUpperCase());
    const result = await alice.result();

    expect(asked).toContain(':content (weigh plum)');
    expect(asked).not.toContain('casa:');
    expect(result.get('in-reply-to')).toBe(sent.get('reply-with'));
    expect(result.get('content')).toMatch(/\(GRAMS 42\)/);

    scale.send('(REQUEST :RECEIVER ALICE :REPLY-WITH IM::IO-1 :ACT LOCATE :CONTENT (FIND PLUM))');
    alice.perform(await alice.next('request'), { content: '(at casa://host:1/shelf)' });

    const answer = parseMessage(await scale.next());
    expect(answer.get('in-reply-to')).toBe('IM::IO-1');
    // Lisp would die on the URL.
    expect(answer.performative).toBe('error');
    expect(answer.get('comment').string).toContain('the word "casa://host:1/shelf"');
    await alice.next('agree');
  });
});
