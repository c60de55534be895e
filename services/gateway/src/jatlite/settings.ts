import {
  duration,
  oneOf,
  text,
  wholeNumber,
  within,
  type SettingTable,
  type SettingType,
} from '@entente/runtime';
import { listeningPort } from '../net/ports.js';
import { isPlainWord } from '../spelling/aliases.js';
import { CONNECTOR_SETTINGS } from './connector/settings.js';

/** The dialect's name, in agents' records, origins and metrics. */
export const JATLITE = 'jatlite';

const portOrOff: SettingType<number | undefined> = {
  placeholder: 'port',
  parse: (value) => (value === '' ? undefined : listeningPort.parse(value)),
};

const word: SettingType<string> = {
  ...text('name'),
  parse(value) {
    if (!isPlainWord(value)) throw new Error('expected one word that starts with a letter');
    return value;
  },
};

const terminator: SettingType<number> = {
  placeholder: 'byte',
  parse(value) {
    const byte = wholeNumber(0, 255).parse(value);
    if (byte < 0x20 || byte === 0x7f) return byte;
    throw new Error('expected the code of a control character, such as 4, or 10 for a newline');
  },
};

export const JATLITE_SETTINGS = {
  jatliteRegistrarPort: {
    type: portOrOff,
    default: '',
    help: "port for JATLite's registrar; with --jatlite-router-port, it turns JATLite on",
  },
  jatliteRouterPort: { type: portOrOff, default: '', help: "port for JATLite's router" },
  jatliteRouterName: {
    type: word,
    default: 'Router',
    help: 'what JATLite agents call the router; the registrar has "Registrar" added',
  },
  jatliteTerminator: {
    type: terminator,
    default: '4',
    help: 'code of the byte that ends each JATLite message',
  },
  jatliteCharset: {
    type: oneOf('utf8', 'latin1'),
    default: 'utf8',
    help: "encoding on JATLite's ports",
  },
  jatliteLoginTimeout: {
    type: within(duration, '1ms'),
    default: '60s',
    help: 'close a JATLite connection that has not registered or logged in after this long',
  },
  ...CONNECTOR_SETTINGS,
} satisfies SettingTable;
