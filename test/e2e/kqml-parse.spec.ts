import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { ENTENTE } from '../support/replica.js';

const folder = mkdtempSync(join(tmpdir(), 'entente-kqml-'));
afterAll(() => rmSync(folder, { recursive: true }));

function start(args, variables = {}) {
  const env = { ...process.env, ENTENTE_KQML_CHARSET: '', ...variables };
  const child = spawn(process.execPath, [ENTENTE, 'kqml', 'parse', ...args], { cwd: folder, env });
  // It stops reading at the first error.
  child.stdin.on('error', () => {});
  onTestFinished(() => void child.kill());
  return child;
}

async function outcomeOf(child) {
  const streams = [text(child.stdout), text(child.stderr), once(child, 'close')];
  const [stdout, stderr, [status]] = await Promise.all(streams);
  return { status, stdout, stderr };
}

function parse(args, input: string | Buffer = '', variables = {}) {
  const child = start(args, variables);
  child.stdin.end(input);
  return outcomeOf(child);
}

const success = (stdout) => ({ status: 0, stdout, stderr: '' });
const failure = (cause, stdout = '') => ({ status: 1, stdout, stderr: `entente: ${cause}\n` });

describe('entente kqml parse', () => {
  const UNTIDY = '\ufeff( Tell\r\n  :content #2"é) )\r\n\r\n(ping)(eos)';
  const TIDY = '(Tell :content "é)")\n(ping)\n(eos)\n';

  it('prints each message normalised, from a file or standard input', async () => {
    writeFileSync(join(folder, 'my mail.kqml'), UNTIDY);

    expect(await parse(['my mail.kqml'])).toEqual(success(TIDY));
    expect(await parse([], UNTIDY)).toEqual(success(TIDY));
    expect(await parse(['-'], UNTIDY)).toEqual(success(TIDY));
    expect(await parse([], '')).toEqual(success(''));
  });

  it("skips the comments between messages, as in TRIPS's own files", async () => {
    const text = `$Id: x $\r\n;; (off\n(a :b "; $c")# d\n(e :f $g ;h)`;

    expect(await parse([], text.replace(' ;h', ''))).toEqual(success('(a :b "; $c")\n(e :f $g)\n'));
    expect((await parse([], text)).stderr).toContain('line 4');
  });

  it('prints the trees of the syntax fixture with --json, a line each', async () => {
    const fixture = new URL('../../fixtures/kqml/syntax.json', import.meta.url);
    const clean = JSON.parse(readFileSync(fixture, 'utf8')).cases.filter(
      (one) => one.expect.end === 'clean',
    );

    const { status, stdout } = await parse(['--json'], clean.map(({ input }) => input).join(''));

    const trees = stdout.trimEnd().split('\n');
    expect(status).toBe(0);
    expect(trees.map((line) => JSON.parse(line))).toEqual(
      clean.flatMap((one) => one.expect.messages),
    );
  });

  it('indents with --pretty', async () => {
    expect(await parse(['--pretty'], '(tell :to kim :content (a b))(ping)')).toEqual(
      success('(tell\n  :to kim\n  :content (a b))\n(ping)\n'),
    );
  });

  it.each([
    ["(tell :content it's)(eos)", 'quotation mark inside a word at line 2, column 18'],
    [
      '  (tell :content "a)\n(eos)',
      'unfinished message (a quotation mark is not closed) at line 2, column 18',
    ],
    ['(tell "a\nb")', 'performative element not a keyword: "a\\u000ab" at line 2, column 7'],
    ['('.repeat(2000), 'nested deeper than the limit of 1000 levels at line 2, column 1001'],
  ])('prints what came before bad input, names the place and stops (%#)', async (bad, cause) => {
    expect(await parse(['--json'], `(ping)\n${bad}`)).toEqual(
      failure(`standard input: ${cause}`, '["ping"]\n'),
    );
  });

  it('points to --kqml-charset latin1, which then reads the file', async () => {
    writeFileSync(join(folder, 'old.kqml'), '(tell :content "café")', 'latin1');
    const read = success('(tell :content "café")\n');
    const latin1 = { ENTENTE_KQML_CHARSET: 'latin1' };

    expect(await parse(['old.kqml', '--kqml-charset', 'utf8'], '', latin1)).toEqual(
      failure(
        'old.kqml: the input is not valid UTF-8 (its charset may be latin1) at line 1, column 20; ' +
          'try --kqml-charset latin1',
      ),
    );
    expect(await parse(['old.kqml', '--kqml-charset', 'latin1'])).toEqual(read);
    expect(await parse(['old.kqml'], '', latin1)).toEqual(read);
  });

  it('does not suggest latin1 for UTF-16', async () => {
    const { status, stderr } = await parse([], Buffer.from('\ufeff(ping)', 'utf16le'));

    expect(status).toBe(1);
    expect(stderr).toMatch(/the input is UTF-16.*; save it as UTF-8\n$/);
  });

  it.each([
    ['absent.kqml', 'no such file or directory'],
    ['absent/mail.kqml', 'no such file or directory'],
    ['.', 'it is a folder'],
  ])('says in one line why it cannot read %s', async (file, reason) => {
    expect(await parse([file])).toEqual(failure(`cannot read ${file}: ${reason}`));
  });

  it('does not take a folder on standard input for empty input', async () => {
    const input = openSync(folder, 'r');
    const child = spawn(process.execPath, [ENTENTE, 'kqml', 'parse'], { stdio: [input] });
    closeSync(input);

    expect(await outcomeOf(child)).toEqual(failure('cannot read standard input: it is a folder'));
  });

  it.each([
    [
      ['--kqml-charset', 'ascii'],
      {},
      'invalid --kqml-charset "ascii": expected one of utf8, latin1',
    ],
    [[], { ENTENTE_KQML_CHARSET: 'ascii' }, 'invalid ENTENTE_KQML_CHARSET "ascii"'],
    [['--json', '--pretty'], {}, 'give --json or --pretty, not both'],
    [['one', 'two'], {}, 'too many arguments'],
  ])('exits with 2 for %j %j', async (args, variables, cause) => {
    expect(await parse(args, '', variables)).toEqual({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
  });
});

describe('entente kqml parse, in a pipeline', () => {
  const MESSAGE = `(tell :content "${'x'.repeat(1000)}")\n`;
  const BLOCK = MESSAGE.repeat(64);
  const BLOCK_COUNT = 800;
  const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=32' };

  /** Offers some 50 MB, and counts the blocks that the command has taken. */
  function feed(child) {
    const progress = { blocks: 0 };
    const next = () => {
      if (progress.blocks++ === BLOCK_COUNT) child.stdin.end();
      else child.stdin.write(BLOCK, (error) => error || next());
    };
    next();
    return progress;
  }

  it('prints a message as it arrives, and stops at an error with its input still open', async () => {
    const child = start([]);
    child.stdin.write('(ping)(e');
    expect(String(await once(child.stdout, 'data'))).toBe('(ping)\n');

    child.stdin.write('os))');

    expect(await outcomeOf(child)).toEqual(
      failure('standard input: unexpected ")" at line 1, column 12', '(eos)\n'),
    );
  });

  it('reads more than its memory holds, and no faster than its output is read', async () => {
    const [unread, read] = [start([], SMALL_HEAP), start([], SMALL_HEAP)];
    const progress = feed(unread);
    feed(read);
    const lengthOf = async (child) => {
      const { status, stdout } = await outcomeOf(child);
      return { status, length: stdout.length };
    };
    const whole = { status: 0, length: BLOCK.length * BLOCK_COUNT };

    // The twin that is read shows how far the other would have come by now.
    expect(await lengthOf(read)).toEqual(whole);
    expect(progress.blocks).toBeLessThan(BLOCK_COUNT / 10);
    expect(await lengthOf(unread)).toEqual(whole);
  });

  it('ends quietly when its reader has had enough', async () => {
    const child = start([]);
    feed(child);
    await once(child.stdout, 'data');

    child.stdout.destroy();

    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, 'close')]);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  });
});
