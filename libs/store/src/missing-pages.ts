// SQLite reads zeros for what is past the end of a file, and while it has a log it does not compare
// the sizes. The layouts are those of sqlite.org/fileformat2.html and walformat.html.
import { closeSync, existsSync, openSync, readFileSync, readSync, statSync } from 'node:fs';

const LOG_HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
const INDEX_HEADER_BYTES = 136;
/** The page that holds this byte is kept for locks, and is never written. */
const LOCK_BYTE = 2 ** 30;

/** Whether some page is neither whole in the file nor in its log. */
export function isCutShort(path: string, pageSize: number, pageCount: number): boolean {
  const wholePages = Math.floor(statSync(path).size / pageSize);
  if (wholePages >= pageCount) return false;
  const logged = pagesInLog(`${path}-wal`, pageSize);
  for (let page = wholePages + 1; page <= pageCount; page++)
    if (!logged.has(page) && page !== LOCK_BYTE / pageSize + 1) return true;
  return false;
}

/**
 * SQLite takes a log that ends early for one that a crash cut off. But the index that a crash leaves
 * beside it counts only frames that were synced. Ask before opening the file, which rebuilds that.
 */
export function isLogCutShort(path: string): boolean {
  const index = existsSync(`${path}-shm`) ? readFileSync(`${path}-shm`) : Buffer.alloc(0);
  if (index.length < INDEX_HEADER_BYTES) return false;
  const [pageSize, frames] = [index.readUInt16LE(14), index.readUInt32LE(16)];
  if (frames <= index.readUInt32LE(96)) return false;
  const size = statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0;
  if (size >= LOG_HEADER_BYTES + frames * (FRAME_HEADER_BYTES + pageSize)) return false;
  // After a power cut, the index may be of an earlier round of the log, which had other salts.
  return (
    size < LOG_HEADER_BYTES ||
    readFileSync(`${path}-wal`).subarray(16, 24).equals(index.subarray(32, 40))
  );
}

function pagesInLog(path: string, pageSize: number): Set<number> {
  const pages = new Set<number>();
  if (!existsSync(path)) return pages;
  const [header, frame] = [Buffer.alloc(LOG_HEADER_BYTES), Buffer.alloc(FRAME_HEADER_BYTES)];
  const log = openSync(path, 'r');
  try {
    readSync(log, header, 0, header.length, 0);
    let at = header.length;
    // A frame with other salts than the header's is left over from an earlier round of the log.
    while (
      readSync(log, frame, 0, frame.length, at) === frame.length &&
      frame.subarray(8, 16).equals(header.subarray(16, 24))
    ) {
      pages.add(frame.readUInt32BE(0));
      at += frame.length + pageSize;
    }
    return pages;
  } finally {
    closeSync(log);
  }
}
