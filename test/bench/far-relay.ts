// The process that carries a `FarDatabase`'s traffic, so that busy agents do not lengthen its delay.
import { FarLink } from '../support/far-link.js';

const [port, delayMs] = process.argv.slice(2).map(Number);
const link = await FarLink.to(port!, delayMs);
process.on('message', () => process.send!(link.requests));
process.on('disconnect', () => link.close());
process.send!(link.port);
