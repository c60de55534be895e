// Writes a reader and a writer for each message that mail travels in. They give and take the same
// plain objects as protobufjs does with our options, in one pass rather than its two or three.
import protobuf from 'protobufjs';

const MAIL_CARRIERS = [
  'SendBatchesRequest',
  'SendBatchesResponse',
  'ReceiveMessagesResponse',
  'ScreenMessagesRequest',
  'PassCallsRequest',
  'PassCallsResponse',
  'StoredMail',
].map((name) => `.entente.transport.v1.${name}`);
const TASK_BATCHES = ['StartTasks', 'FollowTasks', 'ReceiveRuns', 'BeginJobs', 'UpdateRuns']
  .flatMap((rpc) => [`${rpc}Request`, `${rpc}Response`])
  .map((name) => `.entente.tasks.v1.${name}`);
const CARRIERS = [...MAIL_CARRIERS, ...TASK_BATCHES];

/** Fields whose holder may have their bytes already, in `encoded`. See stored-mail.ts. */
const PRE_ENCODED = new Set(['.entente.transport.v1.Delivery.message']);

const SCALARS = {
  string: {
    empty: "''",
    read: 'reader.string()',
    write: 'string',
    given: (value) => `String(${value})`,
  },
  bytes: {
    empty: 'Buffer.alloc(0)',
    read: 'reader.bytes()',
    write: 'bytes',
    given: (value) => value,
  },
  bool: {
    empty: 'false',
    read: 'reader.number() !== 0',
    write: 'number',
    given: (value) => `${value} ? 1 : 0`,
  },
  uint32: {
    empty: '0',
    read: 'reader.uint32()',
    write: 'number',
    given: (value) => `${value} >>> 0`,
  },
  int64: {
    empty: '0',
    read: 'reader.number()',
    write: 'number',
    given: (value) => `Number(${value})`,
  },
};

/** @returns The text of a TypeScript module. */
export function generateCodecs(root) {
  const types = new Set(CARRIERS.map((name) => root.resolveAll().lookupType(name)));
  const parts = ['// @ts-nocheck'];
  for (const type of types) {
    if (type instanceof protobuf.Enum) parts.push(enumTables(type));
    else parts.push(readerOf(type), writerOf(type));
    for (const { resolvedType } of type.fieldsArray ?? [])
      if (resolvedType) types.add(resolvedType);
  }
  const codecs = CARRIERS.map((name) => {
    const short = name.split('.').at(-1);
    return `'${name}': { read: read${short}, write: write${short} }`;
  });
  return [
    ...parts,
    "import type { WireReader } from '../wire/reader.js';",
    "import type { WireWriter } from '../wire/writer.js';",
    'interface Codec { read: (reader: WireReader, end: number) => object; write: (writer: WireWriter, message: object) => void }',
    `export const CODECS: Record<string, Codec | undefined> = {\n  ${codecs.join(',\n  ')}\n};\n`,
  ].join('\n');
}

function enumTables({ name, values }) {
  const names = Object.assign(
    [],
    Object.fromEntries(Object.entries(values).map(([key, n]) => [n, key])),
  );
  return `const ${name}Names = ${JSON.stringify(names)};
const ${name}Numbers = new Map(${JSON.stringify(Object.entries(values))});
function read${name}(reader) { const number = reader.number(); return ${name}Names[number] ?? number; }`;
}

/** How one value of the field is read and written. */
function kindOf(field) {
  const { resolvedType: inner, type, fullName } = field;
  if (field.map || !(inner || SCALARS[type]))
    throw new Error(`no codec is generated for ${fullName}`);
  if (inner instanceof protobuf.Type)
    return { empty: 'null', read: `read${inner.name}(reader, reader.endOfField())` };
  if (!inner) return SCALARS[type];
  return {
    empty: `'${inner.valuesById[0]}'`,
    read: `read${inner.name}(reader)`,
    write: 'number',
    given: (value) => `${inner.name}Numbers.get(${value}) ?? (Number(${value}) || 0)`,
  };
}

const tagOf = (field, isDelimited) => field.id * 8 + (isDelimited ? 2 : 0);

function readerOf({ name, fieldsArray: fields }) {
  // A member of a oneof, which an optional field is too, is absent unless it was sent.
  const initial = fields
    .filter(({ partOf }) => !partOf)
    .map((field) => `${field.name}: ${field.repeated ? '[]' : kindOf(field).empty}`);
  const cases = fields.flatMap((field) => {
    const { read, write } = kindOf(field);
    const take = field.repeated
      ? `message.${field.name}.push(${read})`
      : `message.${field.name} = ${read}`;
    const single = `case ${tagOf(field, write !== 'number')}: ${take}; break;`;
    if (!field.repeated || write !== 'number') return single;
    const packed = `{ const stop = reader.endOfField(); while (reader.at < stop) ${take}; reader.expectAt(stop); }`;
    return [single, `case ${tagOf(field, true)}: ${packed} break;`];
  });
  return `function read${name}(reader, end) {
  const message = { ${initial.join(', ')} };
  while (reader.at < end) {
    const tag = reader.uint32();
    switch (tag) {
      ${cases.join('\n      ')}
      default: reader.skip(tag);
    }
  }
  reader.expectAt(end);
  return message;
}`;
}

function writerOf({ name, fieldsArray: fields }) {
  const statements = fields.map((field) => {
    const { write, given } = kindOf(field);
    const value = `message.${field.name}`;
    const within = (body) =>
      `{ const start = writer.open(${tagOf(field, true)}); ${body} writer.close(start); }`;
    const put = (one, tag = tagOf(field, write !== 'number')) =>
      write
        ? `writer.${write}(${tag}, ${given(one)});`
        : within(`write${field.resolvedType.name}(writer, ${one});`);
    if (PRE_ENCODED.has(field.fullName))
      return `const { encoded } = message; if (encoded) writer.bytes(${tagOf(field, true)}, encoded); else if (${value}) ${put(value)}`;
    if (!field.repeated) return `if (${value}${field.partOf ? ' != null' : ''}) ${put(value)}`;
    const each = `for (const item of ${value})`;
    return `if (${value}?.length) ${write === 'number' ? within(`${each} ${put('item', 0)}`) : `${each} ${put('item')}`}`;
  });
  return `function write${name}(writer, message) {\n  ${statements.join('\n  ')}\n}`;
}
