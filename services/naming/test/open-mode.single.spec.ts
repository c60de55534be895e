import { readdirSync, readFileSync } from 'node:fs';
import { methodName, NAMING_SERVICE } from '@entente/contracts';
import { localClient, readSettings } from '@entente/runtime';
import { testContext } from '@entente/runtime/testing';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { NAMING_RULES, NAMING_SETTINGS, startNaming } from '../src/index.js';
import { failsWith } from './harness.mjs';

it('makes up plain names in open mode, refuses all else and stores nothing', async () => {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const { handlers } = await startNaming(testContext(location), readSettings(NAMING_SETTINGS));
  const { createPlainName, ...others } = localClient(NAMING_SERVICE, handlers);

  expect((await createPlainName({ prefix: 'till' })).name).toMatch(/^till-[\da-f]{24}$/);
  expect(await createPlainName({})).not.toEqual(await createPlainName({}));
  await expect(createPlainName({ prefix: 'a b' })).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
  for (const call of Object.values(others)) {
    const answer = call({});
    await expect(answer.next?.() ?? answer).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /--secure/),
    );
  }
  expect(readdirSync(location.folder)).toEqual([]);
});

it('has the rule for each call that its comment gives', () => {
  const proto = readFileSync('proto/entente/naming/v1/naming.proto', 'utf8');
  const wordings = [
    [/^anyone(\.| with that key)/, 'anyone'],
    [/^an administrator or a platform service\./, 'admin or service'],
    [/^an administrator\./, 'admin'],
    [/^an administrator of the platform\./, 'platform admin'],
    [/^a platform service(\.| that )/, 'service'],
    [/any credential|^a (name|login)[.,]|^its holder|^the (key's )?name/, 'any credential'],
  ];
  const stated = [...proto.matchAll(/Caller: (.*?)rpc (\w+)/gs)].map(([, who, rpc]) => [
    methodName(rpc),
    wordings.find(([wording]) => wording.test(who))?.[1],
  ]);

  expect(NAMING_RULES).toEqual(Object.fromEntries(stated));
});
