// One member of the pool. Start as many as you like, on any machine that reaches the platform.
import { connect } from 'entente';

const agent = await connect({ name: 'prime-counter', shared: true });

agent.on('request', ({ content: { from, to } }) => {
  let primes = 0;
  for (let number = from; number < to; number++) if (isPrime(number)) primes++;
  return { primes, worker: process.pid };
});

function isPrime(number) {
  for (let factor = 2; factor * factor <= number; factor++) if (number % factor === 0) return false;
  return number > 1;
}

await agent.start();
process.once('SIGTERM', () => agent.drain());
console.log(`worker ${process.pid} is ready`);
