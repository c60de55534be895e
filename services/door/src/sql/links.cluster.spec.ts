// The same tests, on PostgreSQL.
import './links.spec.js';
