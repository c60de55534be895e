// The commitment service's standard types and policies, from the rule book that it runs on.
import { tsImport } from 'tsx/esm/api';
import { code, table } from './markdown.mjs';

const { STANDARD_RULES } = await tsImport(
  '../../services/commitment/src/model/standard-rules.ts',
  import.meta.url,
);

const listOf = (words) => words.map(code).join(', ');

export function describePolicies() {
  const { policies, types } = STANDARD_RULES;
  const creating = policies.flatMap(({ name, when, creates = [] }) =>
    creates.map(({ debtor, performative, act, persistent }) => [
      code(name),
      conditionOf(when),
      `The ${debtor}`,
      code(performative) + (persistent ? ', persistently' : ''),
      code(act),
    ]),
  );
  const ending = policies
    .filter(({ ends }) => ends)
    .map(({ name, when, ends }) => [
      code(name),
      conditionOf(when),
      `The ${ends.by}`,
      ends.of ? listOf(ends.of) : 'Any policy',
      code(ends.as),
    ]);
  const subtypesOf = (type) => Object.keys(types).filter((one) => types[one].includes(type));
  const parents = Object.keys(types).filter((type) => subtypesOf(type).length > 0);
  const alone = Object.keys(types).filter((one) => !types[one].length && !parents.includes(one));
  return [
    '## Policies that create a commitment',
    table(['Policy', 'Message', 'Who owes', 'What is owed', 'Its act'], creating),
    '## Policies that end one',
    table(['Policy', 'Message', 'Sent by', 'Ends those made by', 'As'], ending),
    '## Types',
    table(
      ['Type', 'Its direct subtypes'],
      parents.map((type) => [code(type), listOf(subtypesOf(type))]),
    ),
    `These types have no parent and no subtype: ${listOf(alone)}.`,
  ].join('\n\n');
}

function conditionOf({ performative, except, act, has, legacy, answers }) {
  return [
    performative.map(code).join(' or '),
    except && `other than ${listOf(except)}`,
    act && `whose act begins with ${code(act)}`,
    has && `with ${has.map(code).join(' and ')}`,
    legacy !== undefined && (legacy ? 'from a legacy agent' : 'not from a legacy agent'),
    answers && `that fulfils a commitment of the policy ${listOf(answers)}`,
  ]
    .filter(Boolean)
    .join(', ');
}
