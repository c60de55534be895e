import { expect, it } from 'vitest';
import * as casa from './index.js';

it('exports the public API and nothing else', () => {
  expect(Object.keys(casa).sort()).toEqual([
    'CasaError',
    'CasaFile',
    'CasaMessage',
    'CasaUrl',
    'FrameReader',
    'SignatureChecker',
    'createSignature',
    'decodeSegment',
    'encodeFrame',
    'encodeSegment',
    'formatStatus',
    'isSafeKey',
    'isSafeValue',
    'isXmlMarkup',
    'parseExecuteStatus',
    'parseMarkup',
    'parseStatus',
    'parseXmlMarkup',
    'printMarkup',
    'printXmlMarkup',
    'pushAct',
    'quote',
    'readQuoted',
    'splitAct',
    'unquote',
    'verifySignature',
  ]);
});
