package progressive

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func cells(texts ...string) []Cell {
	row := make([]Cell, len(texts))
	for i, text := range texts {
		if row[i].Null = text == "NULL"; !row[i].Null {
			row[i].Text = text
		}
	}
	return row
}

// roundTrip codes one column beside a row number that resolves at once, and returns it in its first order at each level.
func roundTrip(t *testing.T, column Column, values []Cell) (levels [][]Cell, summaries []Summary) {
	t.Helper()
	rows := make([][]Cell, len(values))
	for i, value := range values {
		rows[i] = []Cell{{Text: strconv.Itoa(i)}, value}
	}
	data, ends, err := Encode([]Column{{Kind: Integer, BitsPerLevel: 64}, column}, rows, 0)
	if err != nil {
		t.Fatal(err)
	}
	for level := 1; level < len(ends); level++ {
		decoded, summary, err := Decode(data[:ends[level]], level)
		if err != nil {
			t.Fatal(err)
		}
		back := make([]Cell, len(values))
		for _, row := range decoded {
			i, _ := strconv.Atoi(row[0].Text)
			back[i] = row[1]
		}
		levels, summaries = append(levels, back), append(summaries, summary[1])
	}
	return levels, summaries
}

// The ranges, accuracies and depths of Table 3 in Lorkowski and Brinkhoff's paper.
func TestDepthsOfThePaper(t *testing.T) {
	for _, c := range []struct {
		column          Column
		min, next, most string
		depth           int
	}{
		{Column{Kind: Float64, Accuracy: 0.0005}, "10.767", "10.768", "49.671", 16},
		{Column{Kind: Float64, Accuracy: 0.0005}, "40.07", "40.071", "59.08", 15},
		{Column{Kind: Float64, Accuracy: 0.0005}, "5.529", "5.53", "18.55", 14},
		{Column{Kind: Integer, Accuracy: 0.5}, "37411", "37412", "92885", 16},
		{Column{Kind: Integer, Accuracy: 0.5}, "6129", "6130", "9435", 12},
		{Column{Kind: Integer, Accuracy: 0.5}, "1300518", "1300519", "6200926", 23},
		{Column{Kind: Timestamp, Accuracy: 30}, "2010-12-31 21:54:00", "2010-12-31 21:55:07", "2011-01-01 09:24:00", 10},
		{Column{Kind: Timestamp, Accuracy: 30}, "2011-01-01 00:05:00", "2011-01-01 00:06:00", "2011-01-01 09:57:00", 10},
		{Column{Kind: Boolean}, "f", "f", "t", 1},
		// The fencepost: a range of 3 has four values, and a range of 4 has five.
		{Column{Kind: Integer}, "1", "2", "4", 2},
		{Column{Kind: Integer}, "1", "2", "5", 3},
	} {
		if _, summaries := roundTrip(t, c.column, cells(c.min, c.next, c.most)); summaries[0].Depth != c.depth {
			t.Errorf("%s to %s takes %d bits, want %d", c.min, c.most, summaries[0].Depth, c.depth)
		}
	}
}

func TestBitsPerLevelResolveAnIdEarly(t *testing.T) {
	ids := cells("1300518", "1300519", "4400777", "6200926")
	if levels, _ := roundTrip(t, Column{Kind: Integer, BitsPerLevel: 4}, ids); len(levels) != 6 || !slices.Equal(levels[5], ids) {
		t.Errorf("got %v, want the ids at level 6", levels)
	}
}

func TestSummaryLeavesOutLiterals(t *testing.T) {
	_, summaries := roundTrip(t, Column{Kind: Float64}, cells("1", "NULL", "1.5", "NaN", "2", "2.5", "3"))
	if s := summaries[0]; s.Min != 1 || s.Max != 3 || s.Mean != 2 || math.Abs(s.Deviation-math.Sqrt(0.5)) > 1e-6 {
		t.Errorf("got %+v", s)
	}
}

func TestRounding(t *testing.T) {
	for _, c := range []struct {
		column     Column
		text, want string
	}{
		{Column{Kind: Float64, Accuracy: 0.0005}, "70.11935", "70.119"},
		{Column{Kind: Float64, Accuracy: 0.0005}, "-0.0001", "0"},
		{Column{Kind: Float64, Accuracy: 0.0005}, "1e+300", "1e+300"},
		{Column{Kind: Float32, Accuracy: 0.05}, "-3.26", "-3.3"},
		{Column{Kind: Decimal, Accuracy: 0.005, Scale: 4}, "-1.2349", "-1.2300"},
		{Column{Kind: Decimal, Accuracy: 0.005}, "-1.23500001", "-1.24"},
		{Column{Kind: Decimal, Accuracy: 0.5, Scale: 2, Limit: 100}, "99.90", "99.90"},
		{Column{Kind: Integer, Accuracy: 5, Limit: 1 << 15}, "32767", "32767"},
		{Column{Kind: Integer, Accuracy: 1.5}, "-8", "-9"},
		{Column{Kind: TimestampTZ, Accuracy: 30}, "1969-12-31 23:58:30.5+00", "1969-12-31 23:59:00+00"},
		{Column{Kind: TimestampTZ, Accuracy: 30}, "infinity", "infinity"},
	} {
		if got := c.column.Rounder()(Cell{Text: c.text}).Text; got != c.want {
			t.Errorf("%s at %v: got %s, want %s", c.text, c.column.Accuracy, got, c.want)
		}
	}
}

var oddities = map[Kind][]string{
	Boolean:     {"NULL", "maybe"},
	Integer:     {"NULL", "9223372036854775807", "-9223372036854775808", "4611686018427387903", "-4611686018427387903"},
	Decimal:     {"NULL", "NaN", "-Infinity", "1.50", "0.1234567890123456789012345", "123456789012345678901234567890"},
	Float32:     {"NULL", "NaN", "Infinity", "-0", "1e-45", "3.4028235e+38"},
	Float64:     {"NULL", "NaN", "-Infinity", "-0", "5e-324", "1.7976931348623157e+308"},
	Date:        {"NULL", "infinity", "0044-03-15 BC", "5874897-12-31"},
	Timestamp:   {"NULL", "-infinity", "294276-12-31 23:59:59.999999", "0001-01-01 00:00:00"},
	TimestampTZ: {"NULL", "infinity", "4713-01-01 00:00:00+00 BC"},
	Text:        {"NULL", "", "naïve", strings.Repeat("long", 99), strings.Repeat("long", 99) + "er"},
}

// randomColumn is a walk of random size and smoothness, with some values that fit no grid.
func randomColumn(random *rand.Rand, kind Kind) []Cell {
	values := make([]Cell, 2+random.IntN(200))
	stride, odd, digits := math.Pow(10, random.Float64()*9-3), random.IntN(3), random.IntN(8)
	at := random.NormFloat64() * stride * 20
	for i := range values {
		at += random.NormFloat64() * stride
		text := strconv.FormatFloat(at, 'f', digits, 64)
		switch {
		case random.IntN(20) < odd:
			text = oddities[kind][random.IntN(len(oddities[kind]))]
		case kind == Boolean:
			text = "ft"[i/7%2:][:1]
		case kind == Integer:
			text = strconv.FormatInt(int64(at*math.Pow10(digits)), 10)
		case kind == Date:
			text = formatTime(int64(at)%50000, kind)
		case kind.time():
			text = formatTime(1.7e15+int64(at*1e6), kind)
		case kind.float() && digits > 5:
			text = formatFloat(at, kind)
		case kind.float():
			text = formatFloat(parseFloat(text, kind), kind)
		}
		values[i] = cells(text)[0]
	}
	return values
}

// distance is the exact difference of two values as written, in the units of an accuracy.
func distance(t *testing.T, kind Kind, a, b Cell) float64 {
	if a == b {
		return 0
	}
	exact := func(cell Cell) *big.Rat {
		if seconds, micros, ok := parseTime(cell.Text); ok && kind == Date {
			return big.NewRat(seconds, secondsADay)
		} else if ok {
			return big.NewRat(seconds*1e6+micros, 1e6)
		}
		value, ok := new(big.Rat).SetString(cell.Text)
		if !ok {
			t.Fatalf("%v came back as %v", a, b)
		}
		return value
	}
	difference, _ := new(big.Rat).Sub(exact(a), exact(b)).Float64()
	return math.Abs(difference)
}

func TestEveryLevelKeepsItsBound(t *testing.T) {
	for seed := range uint64(180) {
		random := rand.New(rand.NewPCG(seed, 1))
		column := Column{Kind: Kind(seed%9 + 1), BitsPerLevel: 1 + random.IntN(6)}
		if column.Kind != Boolean && column.Kind != Text && seed%2 == 0 {
			column.Accuracy = []float64{0.0005, 0.3, 1.0 / 3, 1, 30, 1e-7, 1e25}[random.IntN(7)]
		}
		values := randomColumn(random, column.Kind)
		levels, summaries := roundTrip(t, column, values)
		last, round := len(levels)-1, column.Rounder()
		for i, value := range values {
			if levels[last][i] != round(value) || column.Accuracy == 0 && levels[last][i] != value {
				t.Fatalf("seed %d: %v came back as %v", seed, value, levels[last][i])
			}
			if off := distance(t, column.Kind, value, levels[last][i]); off > column.Accuracy*(1+1e-6) {
				t.Fatalf("seed %d: %v moved by %v at accuracy %v", seed, value, off, column.Accuracy)
			}
			for level := 0; level <= last && column.Kind != Boolean; level++ {
				if off := distance(t, column.Kind, value, levels[level][i]); off > summaries[level].Bound {
					t.Fatalf("seed %d, level %d: %v is %v, off by %v; the bound is %v", seed, level+1, value, levels[level][i], off, summaries[level].Bound)
				}
			}
		}
		if column.Accuracy == 0 && summaries[last].Bound != 0 {
			t.Errorf("seed %d: a lossless column has the bound %v", seed, summaries[last].Bound)
		}
	}
}

// fixture is what testdata/version1.segment holds.
func fixture() (columns []Column, rows [][]Cell) {
	columns = []Column{{Kind: TimestampTZ}, {Kind: Integer, BitsPerLevel: 4}, {Kind: Float64}, {Kind: Float32}, {Kind: Decimal}, {Kind: Boolean}, {Kind: Date}, {Kind: Text}}
	for i := range int64(100) {
		rows = append(rows, cells(formatTime(1.7e15+i*6e7, TimestampTZ), "7", formatFloat(float64(i*i)/7, Float64), formatFloat(float64(i%9)/10, Float32),
			formatDecimal(i*25-300, 2, true), "ft"[i/60:][:1], formatTime(i/10, Date), []string{"adrift", "aground", "NULL"}[i/40]))
	}
	rows[50][2], rows[51][2] = Cell{Null: true}, Cell{Text: "NaN"}
	return columns, rows
}

func readFixture(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/version1.segment")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestVersion1StaysReadable(t *testing.T) {
	_, want := fixture()
	if got, _, err := Decode(readFixture(t), math.MaxInt); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestTruncationAndDamageAreNamed(t *testing.T) {
	data := readFixture(t)
	for at := range data {
		if _, _, err := Decode(data[:at], 64); !strings.Contains(fmt.Sprint(err), "truncated") {
			t.Fatalf("cut at %d: got %v", at, err)
		}
		changed := slices.Clone(data)
		changed[at] ^= 1 << (at % 8)
		if _, _, err := Decode(changed, 64); !strings.Contains(fmt.Sprint(err), "progressive segment") {
			t.Fatalf("byte %d changed: got %v", at, err)
		}
	}
}

func TestEncodeNamesWhatIsWrong(t *testing.T) {
	for cause, c := range map[string]struct {
		column Column
		rows   [][]Cell
	}{
		"1 to 65536 rows":   {Column{Kind: Text}, nil},
		"has 2 values":      {Column{Kind: Text}, [][]Cell{cells("a", "b")}},
		"not UTF-8":         {Column{Kind: Text}, [][]Cell{cells("\xff")}},
		"numbers and times": {Column{Kind: Text, Accuracy: 1}, [][]Cell{cells("a")}},
		"finite":            {Column{Kind: Integer, Accuracy: math.NaN()}, [][]Cell{cells("1")}},
	} {
		if _, _, err := Encode([]Column{c.column}, c.rows, 0); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// FuzzDecode seals its input with good checksums, so as to reach the code behind them.
func FuzzDecode(f *testing.F) {
	data := readFixture(f)
	header, at, _ := section(data, len(magic)+1, 0)
	first, _, _ := section(data, at, 1)
	f.Add(header.rest, first.rest)
	f.Fuzz(func(t *testing.T, header, first []byte) {
		data := appendSection(append([]byte(magic), version), 0, header)
		rows, summaries, err := Decode(appendSection(data, len(data)-checksumSize, first), 1)
		if err == nil && len(rows[0]) != len(summaries) {
			t.Errorf("%d values for %d columns", len(rows[0]), len(summaries))
		}
	})
}

func FuzzLossless(f *testing.F) {
	f.Add(uint8(Decimal), "1.50", "-0.0", "7")
	f.Add(uint8(TimestampTZ), "2024-02-30 00:00:00+00", "2024-01-01 00:00:00.5+00", "x")
	f.Fuzz(func(t *testing.T, kind uint8, a, b, c string) {
		column, values := Column{Kind: Kind(kind)}, cells(a, b, c)
		if column.Validate() != nil || column.Kind.float() || !validText(a) || !validText(b) || !validText(c) {
			return
		}
		if levels, _ := roundTrip(t, column, values); !slices.Equal(levels[len(levels)-1], values) {
			t.Errorf("%v came back as %v", values, levels[len(levels)-1])
		}
	})
}
