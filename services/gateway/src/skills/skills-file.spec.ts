import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createEnvelope, printEnvelope, skillParameter } from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { LegacySkills } from './legacy-skills.js';
import { readSkillsFile } from './skills-file.js';

const folder = mkdtempSync(join(tmpdir(), 'entente-skills-'));
afterAll(() => rmSync(folder, { recursive: true }));
const file = join(folder, 'skills.yaml');

function read(text) {
  writeFileSync(file, text);
  return readSkillsFile(file, ['default']);
}

function declare(template, properties, more = {}) {
  const input = { type: 'object', properties };
  const skill = { agent: 'a', name: 'go', description: 'Goes', input, template, ...more };
  return read(JSON.stringify({ skills: [skill] }));
}

/** Gives a function from the arguments to the text that the agent gets. */
async function filler(template, properties) {
  const skills = new LegacySkills(await declare(template, properties));
  return (input, fields = {}) => {
    const content = { json: typeof input === 'string' ? input : JSON.stringify(input) };
    const call = { performative: 'request', content, parameters: [skillParameter('GO')] };
    return printEnvelope(skills.fill('A', createEnvelope({ ...call, ...fields })));
  };
}

describe('a template', () => {
  it('takes any text as exactly one string', async () => {
    const fill = await filler('(request :content (say $text :to all) :note $text)', {
      text: { type: 'string' },
    });
    const pieces = [
      '"',
      '\\',
      ')',
      '(',
      ' ',
      '#.',
      '#4"',
      ':sender',
      'cl::',
      '|',
      '$text',
      ';',
      '\n',
    ];
    const texts = fc.array(fc.constantFrom(...pieces)).map((all) => all.join(''));

    fc.assert(
      fc.property(texts, (string) => {
        expect(parseMessage(fill({ text: string })).elements).toEqual([
          ...['request', ':content', ['say', { string }, ':to', 'all'], ':note', { string }],
        ]);
      }),
      { seed: 1 },
    );
  });

  it('writes numbers, truth, lists and objects, and leaves ?variables alone', async () => {
    const fill = await filler('(ask-one :content (fit $sizes $box ?answer))', {
      sizes: { type: 'array' },
      box: { type: 'object', properties: { w: { type: 'number' }, open: {} } },
    });

    expect(fill({ sizes: [-1.5, [true, null], 'x'], box: { open: false, w: 2 } })).toBe(
      '(ask-one :content (fit (-1.5 (t nil) "x") (:w 2 :open nil) ?answer))',
    );
    expect(() => fill({ box: { force: true } })).toThrow('input.box.force: is not a property');
    expect(() => fill({ sizes: [{ 'a (b': 1 }] })).toThrow('input.sizes[0]["a (b"]: is not a');
    expect(() => fill({ other: 1 })).toThrow('input.other: is not a property');
    expect(() => fill({ box: { w: 'wide' } })).toThrow('input.box.w: must be number');
    expect(() => fill('{"sizes": [9007199254740993]}')).toThrow('input.sizes[0]: is too long');
    expect(() => fill({ sizes: [1e21] })).toThrow('input.sizes[0]: is too large');
    expect(() => fill(`{"sizes": ${'['.repeat(9999)}${']'.repeat(9999)}}`)).toThrow('too deeply');
  });

  it('gives a missing argument its default, or drops its keyword, or keeps its place', async () => {
    const fill = await filler('(request :content (go $first :speed $speed :by $by) :why $why)', {
      ...{ first: {}, speed: { default: 3 }, by: {}, why: {} },
    });

    expect(fill({})).toBe('(request :content (go nil :speed 3))');
  });

  it("writes as a word only what is plain, or one of the operator's own", async () => {
    const fill = await filler('(request :content (paint $colour $unit))', {
      colour: { type: 'string', 'x-kqml': 'word' },
      unit: { enum: ['ont::wall'], 'x-kqml': 'word' },
    });

    expect(fill({ colour: 'sky-blue', unit: 'ont::wall' })).toContain('(paint sky-blue ont::wall)');
    for (const colour of [':force', '#.x', 'cl::quit', '?x', 'a b', 'a\n', '|a|', '.', '1e999', ''])
      expect(() => fill({ colour })).toThrow('input.colour: must be one word');
    expect(() => fill({ unit: 'cl::quit' })).toThrow('must be one of ["ont::wall"]');
  });

  it('quotes what CASA would otherwise run', async () => {
    const word = { type: 'string', 'x-kqml': 'word' };
    const fill = await filler("(request :act execute :content (f $list '$list $word))", {
      ...{ list: { type: 'array', items: word }, word },
    });

    expect(fill({ list: ['quit'], word: 'secret' })).toContain("(f '(quit) '(quit) 'secret)");
  });

  it("replaces all but the caller's addresses and labels, and only in a request", async () => {
    const fill = await filler('(achieve :content (stop))', {});
    const parameters = [skillParameter('go'), { name: 'act', value: { text: 'execute' } }];
    const fields = { sender: 's', replyWith: 'q', language: 'lisp', parameters };

    expect(fill({}, fields)).toBe('(achieve :sender s :reply-with q :content (stop))');
    expect(() => fill({}, { performative: 'tell' })).toThrow('with a request');
    expect(() => fill({}, { inReplyTo: 'q' })).toThrow('that answers nothing');
  });
});

describe('a fault in the file', () => {
  const FILE = `skills:
  - agent: scale
    name: weigh
    description: Weighs
    input:
      type: object
      properties: { item: { type: string } }
    template: (request :content (weigh $item))
`;

  it.each(['\r\n', '\r'])(
    'is none if it has a byte order mark and lines end in %j',
    async (end) => {
      expect(await read(`\ufeff${FILE.replaceAll('\n', end)}`)).toMatchObject([{ name: 'weigh' }]);
    },
  );

  it.each([
    ['$item)', '$itme)', ":8:15: skills[0].template: $itme is not one of the input's properties"],
    ['$item)', '"$item")', ':8:15: skills[0].template: the argument $item has no place'],
    ['$item))', '$item)', ':8:15: skills[0].template: '],
    ['(request', '(request :sender me', 'leave out :sender'],
    ['(request', '(request :act $item', ':act cannot be an argument'],
    ['(weigh $item)', '$item :act execute', 'which would run it'],
    ['type: string', 'typ: string', ':6:7: skills[0].input: strict mode: unknown keyword: "typ"'],
    ['name: weigh', 'name: weigh it', ':3:11: skills[0].name: must be a letter'],
    ['description', 'summary', ':2:5: skills[0].description: '],
    ['name: weigh', 'name: weigh\n    space: lab', ':4:12: skills[0].space: --space-ports gives'],
    ['skills:\n', FILE, ':10:11: skills[1].name: scale has a skill weigh already'],
    ['  - agent', '\t- agent', 'skills.yaml:2:1: '],
  ])('is named with its place: %s as %s', async (good, bad, fault) => {
    await expect(read(FILE.replace(good, () => bad))).rejects.toThrow(fault);
  });
});
