import { expect, it } from 'vitest';
import { messages } from '../test/support.mjs';
import { CasaMessage } from './casa-message.js';
import { parseMarkup } from './parse-markup.js';
import { printMarkup } from './print-markup.js';

it.each(messages.build.filter(({ markup }) => markup === 'KQML'))(
  'writes as CASA does: $name',
  ({ parameters, emitted, reparsed }) => {
    // A CasaMessage always has a performative. Java spells a missing one `null`.
    const text = printMarkup(new CasaMessage('null', Object.entries(parameters)));
    const message = parseMarkup(text);

    expect(text).toBe(emitted);
    expect({
      performative: message.performative,
      ...Object.fromEntries(message.entries()),
    }).toEqual(reparsed);
  },
);

it('puts agent_ between conversation-id and actor', () => {
  const message = parseMarkup('( inform :actor 3 :agent_ 2 :conversation-id 1 )');

  expect(printMarkup(message)).toBe('( inform :conversation-id 1 :agent_ 2 :actor 3 )');
});
