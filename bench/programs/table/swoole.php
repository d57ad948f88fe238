<?php
// The same steps as drive.mjs.
['rows' => $rows, 'processes' => $processes] = json_decode($argv[1], true);

// At its stated size, Swoole's table runs out of room for keys that collide.
$table = new Swoole\Table(2 * $rows);
$table->column('visits', Swoole\Table::TYPE_INT);
$table->column('score', Swoole\Table::TYPE_FLOAT);
$table->column('name', Swoole\Table::TYPE_STRING, 32);
$table->create();

$operations = [
    'get' => fn ($key) => $table->get($key)['name'] === $key,
    'set' => fn ($key) => $table->set($key, ['visits' => 0, 'score' => 1.5, 'name' => $key]),
    'incr' => fn ($key) => $table->incr($key, 'visits') > 0,
];
for ($index = 0; $index < $rows; $index++) $operations['set']("user:$index");

function drive(Swoole\Process $process, int $offset): void
{
    global $rows, $operations;
    for ($index = 0; $index < $rows; $index++) $keys[] = 'user:' . ($index * 7919 + $offset) % $rows;
    $next = 0;
    while ($seconds = (float) $process->read()) {
        foreach ($operations as $name => $operation) {
            [$first, $started] = [$next, hrtime(true)];
            do {
                for ($end = $next + 1000; $next < $end; $next++) {
                    $operation($keys[$next % $rows]) or throw new Exception("Wrong result: $name");
                }
            } while (hrtime(true) - $started < $seconds / 3 * 1e9);
            $figures[$name] = (hrtime(true) - $started) / ($next - $first);
        }
        echo json_encode($figures) . "\n";
    }
}

for ($id = 0; $id < $processes; $id++) {
    $children[$id] = new Swoole\Process(fn ($process) => drive($process, $id));
    $children[$id]->start();
}
while ($line = fgets(STDIN)) foreach ($children as $child) $child->write($line);
