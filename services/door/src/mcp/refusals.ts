// How a request is refused before it reaches a tool.
import { messageOf, StatusError } from '@entente/contracts';
import { INTERNAL_ERROR, INVALID_REQUEST, PARSE_ERROR } from '@modelcontextprotocol/server';
import type { Request, Response } from 'express';
import type { Door } from '../door.js';
import { BadBody } from '../http/body.js';
import { httpStatusOf } from '../http/statuses.js';
import { challengeFor } from './metadata.js';

export function refuse(door: Door, request: Request, response: Response, error: unknown): void {
  if (response.headersSent || response.destroyed) return void response.destroy();
  const { status, ...told } = toldOf(error);
  if (status === 500) door.log.error({ cause: messageOf(error) }, 'an MCP request failed');
  if (status === 401) response.setHeader('www-authenticate', challengeFor(door, request));
  if (status === 429 || status === 503) response.setHeader('retry-after', '1');
  response.status(status).json({ jsonrpc: '2.0', id: null, error: told });
}

function toldOf(error: unknown): { status: number; code: number; message: string } {
  if (error instanceof BadBody) {
    const { status, message } = error;
    return { status, code: status === 400 ? PARSE_ERROR : INVALID_REQUEST, message };
  }
  if (!(error instanceof StatusError))
    return {
      status: 500,
      code: INTERNAL_ERROR,
      message: 'the door has failed, and has logged why',
    };
  const status = httpStatusOf(error);
  if (status) return { status, code: INVALID_REQUEST, message: error.message };
  return {
    status: 503,
    code: INTERNAL_ERROR,
    message: 'the platform cannot serve this now; try again',
  };
}
