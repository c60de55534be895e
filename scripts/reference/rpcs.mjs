// Every service and RPC in proto/, with its comment.
import { readdirSync } from 'node:fs';
import protobuf from 'protobufjs';
import { servicesIn } from '../generate-services.mjs';
import { capitalised, code, prose, table } from './markdown.mjs';

export function describeRpcs() {
  const files = readdirSync('proto', { recursive: true }).filter((file) => file.endsWith('.proto'));
  const root = new protobuf.Root();
  root.resolvePath = (_, file) => `proto/${file.replaceAll('\\', '/')}`;
  root.loadSync(files.sort(), { alternateCommentMode: true }).resolveAll();
  return [...servicesIn(root)]
    .sort((one, other) => (one.fullName < other.fullName ? -1 : 1))
    .map(describeService)
    .join('\n\n');
}

function describeService({ name, fullName, filename, comment, methodsArray }) {
  return [
    `## ${name}`,
    `[${code(fullName.slice(1))}](../../${filename})`,
    ...comment.split('\n\n').map(prose),
    table(['RPC', 'Does', 'Caller'], methodsArray.map(describeRpc)),
  ].join('\n\n');
}

function describeRpc({ name, comment, requestStream, responseStream, resolvedRequestType }) {
  const [said, caller = ''] = /^Caller: ([^]*?)(?=\nFails |\n\n|$(?![^]))/m.exec(comment) ?? [''];
  const streams = [requestStream && 'requests', responseStream && 'responses'].filter(Boolean);
  const link = `[${code(name)}](../../${resolvedRequestType.filename})`;
  return [
    streams.length > 0 ? `${link}, streams ${streams.join(' and ')}` : link,
    prose(comment.replace(said, '')),
    capitalised(prose(caller)),
  ];
}
