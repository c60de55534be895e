// Contract net: a shop asks three couriers for a price, and the cheapest delivers.
import { connect } from 'entente';

const COURIERS = [
  { name: 'bicycle', maxKg: 5, pricePerKg: 1 },
  { name: 'van', maxKg: 500, pricePerKg: 2 },
  { name: 'lorry', maxKg: 20_000, pricePerKg: 3 },
];

const couriers = await Promise.all(
  COURIERS.map(async ({ name, maxKg, pricePerKg }) => {
    const courier = await connect({ name });
    courier.join('couriers');
    courier.bid(({ content: { kg, to } }) => {
      if (kg > maxKg) return undefined;
      return { bid: { price: kg * pricePerKg }, perform: () => `delivered to ${to}` };
    });
    await courier.start();
    return courier;
  }),
);

const shop = await connect();
try {
  const contract = await shop.callForProposals(
    { receiver: 'couriers', content: { kg: 40, to: 'Leeds' } },
    { choose: (bids) => bids.sort((a, b) => a.content.price - b.content.price)[0] },
  );
  if (!contract) throw new Error('nobody will take the parcel');
  const { bid, result } = contract;
  console.log(`${bid.sender} won at ${bid.content.price}: ${result.text}`);
} finally {
  await Promise.all([shop, ...couriers].map((agent) => agent.close()));
}
