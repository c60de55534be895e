// A gRPC agent. It answers a CASA agent by asking a TRIPS module, and knows neither protocol.
import { kqml } from 'entente';

export async function startShop(agent, show) {
  agent.on('request', async ({ sender, text: item }) => {
    show('<', `${sender} asks about "${item}"`);
    // With no receiver, this goes to whoever subscribes to it.
    const stock = await agent.ask({ content: kqml`(stock :item ${item})` });
    const count = Number(stock.kqml.get('count').text);
    const answer = `We have ${count} in stock.`;
    show('>', answer);
    return answer;
  });

  await agent.start();
  return agent;
}
