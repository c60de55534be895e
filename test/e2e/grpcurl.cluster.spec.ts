import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { startPlatform } from '../support/platform.js';

it('answers the grpcurl calls in docs/reference/grpc.md as the page says', async () => {
  const { server } = await startPlatform({}, 'single');
  const page = readFileSync(new URL('../../docs/reference/grpc.md', import.meta.url), 'utf8');
  const examples = [...page.matchAll(/^(grpcurl .*)\n# (.*)$/gm)];
  expect(examples).toHaveLength(page.match(/^grpcurl /gm).length);

  const env = { ...process.env };
  for (const [, command, printed] of examples) {
    const { stdout } = await promisify(execFile)(
      'sh',
      ['-c', command.replace('localhost:50051', server)],
      { env },
    );
    env.INBOX ??= /"inboxId": "(\d+)"/.exec(stdout)?.[1];
    expect(stdout, command).toContain(printed);
  }
});
