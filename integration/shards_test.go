package integration

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

// shardingRecipe returns the manual's SQL from the partitioned table on.
func shardingRecipe(t *testing.T) (blocks []string) {
	manual, err := os.ReadFile("../docs/fdw.md")
	if err != nil {
		t.Fatal(err)
	}
	_, recipe, _ := strings.Cut(string(manual), "Make the foreign tables the partitions")
	for _, match := range regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllStringSubmatch(recipe, -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) != 4 {
		t.Fatalf("the recipe has %d steps, want 4", len(blocks))
	}
	return blocks
}

func TestTwoShardsAgreeWithOneDatabase(t *testing.T) {
	t.Parallel()
	const (
		create = "CREATE TABLE readings (ts timestamptz NOT NULL, sensor_id int NOT NULL, temp float8, energy numeric(12, 3))"
		fill   = `INSERT INTO readings SELECT timestamptz '2024-02-20Z' + i * interval '1 hour', s, nullif((i * s) % 311, 7) / 10.0, nullif((i + s) % 97, 3) / 8.0
			FROM generate_series(0, 30 * 24 - 1) i, generate_series(1, 12) s`
	)
	recipe, coordinator, single := shardingRecipe(t), otherDatabase(t), otherDatabase(t)
	shards := []*rig{newRig(t), newRig(t)}
	for i, shard := range shards {
		shard.admin.run(create)
		shard.track("readings", "ts", "sensor_id")
		coordinator.run(foreignServer(t, fmt.Sprint("shard", i), shard.proxyURL, ""))
	}
	coordinator.run(recipe[0])
	coordinator.run("ALTER SERVER shard0 OPTIONS (batch_size '500'); ALTER SERVER shard1 OPTIONS (batch_size '500');" + fill)
	single.run(create + ";" + fill)

	const inSpring = " FROM readings WHERE " + spring
	queries := []struct {
		sharded, plain string
		// moved counts the rows that the shards send.
		moved int
	}{
		{recipe[1], recipe[1], 12},
		{recipe[2], "SELECT count(energy)::numeric AS n, avg(energy) AS mean, max(temp) AS hottest" + inSpring, 12},
		{recipe[3], "SELECT date_bin('1 day', ts, '2024-01-01Z') AS day, sum(energy) AS total FROM readings GROUP BY 1", 2 * 30},
	}
	scanned := regexp.MustCompile(`Async Foreign Scan \(actual rows=(\d+) loops=1\)\n.*Aggregate on`)
	for _, q := range queries {
		plan, moved := coordinator.plan("ANALYZE, COSTS off, TIMING off", q.sharded), 0
		scans := scanned.FindAllStringSubmatch(plan, -1)
		for _, scan := range scans {
			var rows int
			_, _ = fmt.Sscan(scan[1], &rows) // digits
			moved += rows
		}
		if len(scans) != 2 || moved != q.moved {
			t.Errorf("want two concurrent aggregates that send %d rows:\n%s", q.moved, plan)
		}
	}
	for _, write := range []string{"", "UPDATE readings SET energy = energy * 2 WHERE temp > 30; DELETE FROM readings WHERE temp < 1"} {
		coordinator.run(write)
		single.run(write)
		for _, q := range queries {
			if wrong := difference(coordinator.run(q.sharded), single.run(q.plain), false); wrong != "" {
				t.Errorf("%s: %s", q.sharded, wrong)
			}
		}
	}
	for _, shard := range shards {
		shard.acceleratedCursors(3 * len(queries))
	}
}
