\echo -n :label '| '
\o |tr -d '\n'
SHOW wavesum.last_route;
\o
\echo ' |' :a :b
