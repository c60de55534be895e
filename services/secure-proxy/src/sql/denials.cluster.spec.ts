// The same tests, on PostgreSQL.
import './denials.spec.js';
