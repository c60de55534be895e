// One conversation across three protocols, on a platform that lasts as long as it does.
import { startPlatform } from 'entente/testing';
import { askShop } from './demo/customer.mjs';
import { startShop } from './demo/shop.mjs';
import { startWarehouse } from './demo/warehouse.mjs';

const showAs = (who) => (direction, text) => console.log(`${who.padEnd(17)} ${direction} ${text}`);

const platform = await startPlatform();
console.log('A CASA agent asks a gRPC agent, which asks a TRIPS module (> sends, < receives).\n');

const warehouse = await startWarehouse(platform.kqmlPort, showAs('warehouse (TRIPS)'));
const shop = await startShop(await platform.connect({ name: 'shop' }), showAs('shop (gRPC)'));
const answer = await askShop(platform.casaPort, 'bolt', showAs('customer (CASA)'));
console.log(`\nThe customer was told: ${answer}`);

warehouse.destroy();
await shop.close();
await platform.stop();
