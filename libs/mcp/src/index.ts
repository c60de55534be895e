// The MCP tools, which `entente mcp` serves on standard input and output, and the door by HTTP.
//
// server.ts        lists and calls the tools
// agent-tools.ts   finding agents
// task-tools.ts    asking one, and following the task
// skill-tools.ts   each skill as a tool
export type { Agents, Caller, Offer } from './caller.js';
export { listedAgents } from './directory.js';
export { createServer } from './server.js';
export { SkillTools } from './skill-tools.js';
