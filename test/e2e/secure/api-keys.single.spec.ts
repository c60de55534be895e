import { testApiKeys } from './api-keys.js';

testApiKeys();
