import fc from 'fast-check';
import { expect, it } from 'vitest';
import { CasaFile } from './casa-file.js';

function holding(xml) {
  const file = new CasaFile();
  file.put(CasaFile.PROPERTIES_NODE, Buffer.from(xml));
  return file;
}

const xmlOf = (file) => file.get(CasaFile.PROPERTIES_NODE).toString();

it.each([
  ['double', 100, '100.0'],
  ['double', 0.001, '0.001'],
  ['double', 1e7, '1.0E7'],
  ['double', -1.25e-4, '-1.25E-4'],
  ['double', -0, '-0.0'],
  ['double', NaN, 'NaN'],
  ['float', -Infinity, '-Infinity'],
  ['float', 3.4028235e38, '3.4028235E38'],
  ['float', 1.4e-45, '1.4E-45'],
  ['long', -(2n ** 63n), '-9223372036854775808'],
])('spells the %s %s as Java does', (type, value, text) => {
  const file = new CasaFile();
  file.setProperties([['x', { type, value }]]);

  expect(xmlOf(file)).toContain(`<x propertyType="${type}">${text}</x>`);
  expect(file.getProperties().get('x')).toEqual({ type, value });
});

it('reads back any text that it writes', () => {
  const unit = fc.constantFrom(...'a &<>"\'\r\n\t];#é😀\x85', '&amp;', '<!--', ']]>');
  fc.assert(
    fc.property(fc.string({ unit }), (value) => {
      const file = new CasaFile();
      file.setProperties([['x', { type: 'String', value }]]);
      expect(file.getProperties().get('x').value).toBe(value);
    }),
  );
});

it('reads XML as other tools write it, and keeps unknown types', () => {
  const file = holding(`\ufeff<?xml version='1.0'?><!-- edited -->
    <properties>
      <a other="1" propertyType = 'String' >&#65;&#x42;<![CDATA[<&>]]>&quot;</a >
      <b propertyType="Date">today</b>
      <c propertyType="int">+7</c>
    </properties>`);
  expect([...file.getProperties()]).toEqual([
    ['a', { type: 'String', value: 'AB<&>"' }],
    ['c', { type: 'int', value: 7 }],
  ]);

  file.setProperties([['a', undefined]]);

  expect(xmlOf(file)).toContain('<properties><b propertyType="Date">today</b><c ');
});

it.each([
  ['<properties><a>1</a></properties>', /<a> has no propertyType/],
  ['<properties><a propertyType="int">1</b></properties>', /expected <\/a>/],
  ['<properties><a propertyType="int">1</a>', /character 39: expected an element/],
  ['<properties><a propertyType="int">1.5</a></properties>', /"1.5", which is no int/],
  ['<properties><a propertyType="String">&own;</a></properties>', /"&own;" stands for no/],
  ['<properties><a propertyType="boolean">yes</a></properties>', /"yes", which is no boolean/],
  ['<!DOCTYPE properties><properties/>', /character 0/],
])('says what is wrong with %s', (xml, message) => {
  expect(() => holding(xml).getProperties()).toThrow(message);
});

it.each([
  ['two words', { type: 'int', value: 1 }, /not an XML name/],
  ['x', { type: 'String', value: '\0' }, /XML forbids/],
  ['x', { type: 'int', value: 2 ** 31 }, /is no int/],
  ['x', { type: 'long', value: 1 }, /the number 1 is no long/],
])('sets nothing if one property is unwritable (%#)', (key, property, message) => {
  const file = new CasaFile();
  const fine = ['fine', { type: 'boolean', value: true }];

  expect(() => file.setProperties([fine, [key, property]])).toThrow(message);
  expect(file.list()).toEqual([]);
});
