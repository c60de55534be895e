// Checks that every link into the repository leads somewhere, and that the manual stays short.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';

const MAX_WORDS = 15_000;
const FENCED = /^( *)```.*\n[^]*?^\1```/gm;
const LINK = /\]\(([^)\s]+)(?: "[^"]*")?\)|^\[[^\]]+\]: (\S+)/gm;
/** A page that code, a help text or the chart names, from the repository's root. */
const MENTION = /(?<![\w/-])docs\/[\w/-]+\.(?:md|png|svg)(?:#[\w-]+)?/g;

const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  .toString()
  .split('\0')
  .filter((path) => existsSync(path) && statSync(path).isFile());
const read = (path) => readFileSync(path, 'utf8');
/** Keeps the line breaks, so that a fault's line is right. */
const blank = (text) => text.replace(/[^\n]/g, ' ');

/** As GitHub makes them. */
function anchorsOf(path) {
  const anchors = new Set();
  for (const [, heading] of read(path)
    .replace(FENCED, blank)
    .matchAll(/^#+ (.*)/gm)) {
    const words = heading.toLowerCase().replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '');
    const slug = words.replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function* linksOf(path) {
  const text = read(path);
  const lineOf = ({ index }, within) => within.slice(0, index).split('\n').length;
  for (const match of text.matchAll(MENTION)) yield [lineOf(match, text), match[0], ''];
  if (!path.endsWith('.md')) return;
  const prose = text.replace(FENCED, blank).replace(/(`+)[^`\n].*?\1/g, blank);
  for (const match of prose.matchAll(LINK)) {
    const link = match[1] ?? match[2];
    if (!/^[a-z]+:/.test(link)) yield [lineOf(match, prose), link, dirname(path)];
  }
}

const faults = new Set();
const linked = new Set();
for (const path of files) {
  for (const [line, link, base] of linksOf(path)) {
    const [file, anchor] = link.split('#');
    const target = file ? join(base, decodeURIComponent(file)) : path;
    if (path.endsWith('README.md')) linked.add(target);
    if (!existsSync(target)) faults.add(`${path}:${line}: there is no ${target}`);
    else if (anchor && target.endsWith('.md') && !anchorsOf(target).has(anchor))
      faults.add(`${path}:${line}: ${target} has no heading #${anchor}`);
  }
}

const pages = files.filter((path) => path.endsWith('.md'));
for (const path of pages)
  if (path.startsWith('docs/') && !linked.has(path))
    faults.add(`${path}: neither the README nor the reference's index lists it`);

const words = pages
  .filter((path) => !path.startsWith('docs/reference/'))
  .reduce((sum, path) => sum + (read(path).match(/\S+/g)?.length ?? 0), 0);
if (words > MAX_WORDS)
  faults.add(`the pages outside docs/reference have ${words} words, and may have ${MAX_WORDS}`);

for (const fault of faults) console.error(fault);
if (faults.size > 0) process.exitCode = 1;
else console.log(`All links hold. The pages outside docs/reference have ${words} words.`);
