import { CasaMessage, printMarkup, quote } from '@entente/casa';
import { expect, it } from 'vitest';
import { holdsLispAddress } from './lisp-addresses.js';
import { formatArray, formatObject, formatUrl, URL_CLASS } from './markup.js';

const url = 'casa://127.0.0.1:9101/casa/TransientAgent/alice';
const message = (performative, fields) => new CasaMessage(performative, Object.entries(fields));
const request = (fields) => message('request', fields);
const proxy = (inner, fields = {}) =>
  message('proxy', {
    act: 'proxy',
    content: formatArray(['*', formatObject('casa.KQMLMessage', printMarkup(inner))]),
    ...fields,
  });
const nested = (depth) => (depth === 0 ? request({ content: 'x' }) : proxy(nested(depth - 1)));

it.each([
  ['for an act that takes a URL, with no language', request({ act: 'join_cd', content: '(f)' })],
  ['that looks like a class name', request({ language: URL_CLASS, content: `(f)${quote(url)}` })],
  ['as the relay of a bare URL', request({ language: URL_CLASS, content: `${url}?via=(f)` })],
  ['as the relay of an object', request({ content: formatUrl(`${url}?lac=1&via=(f)`) })],
  ['in a proxy with a language', proxy(request({ from: '(f)' }), { language: URL_CLASS })],
  ['under a key that only Java takes for an address', proxy(request({ ſender: '(f)' }))],
  ['that may lie deeper than it reads', nested(5)],
])('finds Lisp %s', (_, one) => {
  expect(holdsLispAddress(one)).toBe(true);
});

it.each([
  ['a bare URL', request({ act: 'join_cd', language: URL_CLASS, content: url })],
  ['a URL object', request({ language: URL_CLASS, content: formatUrl(`${url}?via=${url}`) })],
  ['Lisp that is no address', proxy(request({ act: 'execute', content: '(+ 1 2)' }))],
  ['the status of a failure', message('failure', { act: 'join_cd', content: '( -1 "no" )' })],
  ['a few proxies inside each other', nested(4)],
])('lets %s pass', (_, one) => {
  expect(holdsLispAddress(one)).toBe(false);
});
