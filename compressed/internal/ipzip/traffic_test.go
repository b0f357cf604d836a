package ipzip

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

type packet struct {
	info gopacket.CaptureInfo
	data []byte
}

// traffic makes TCP conversations and UDP datagrams over IPv4 and IPv6, and some ARP. Port 80 carries text and the others noise.
func traffic(t testing.TB, seed uint64, count, mostPayload int, tagged bool) (packets []packet) {
	random := rand.New(rand.NewPCG(seed, 2))
	now := time.Unix(1_700_000_000, 0)
	var sent [12][2]uint32
	for i := range count {
		pair, side := random.IntN(len(sent)), random.IntN(2)
		ports := [2]uint16{uint16(40000 + pair), []uint16{80, 443}[pair%2]}
		payload := make([]byte, random.IntN(2)*random.IntN(mostPayload))
		for at := range payload {
			if payload[at] = byte(random.Uint32()); ports[1] == 80 {
				payload[at] = "GET /index.html "[random.IntN(16)]
			}
		}
		hosts, kind, protocol := [2]net.IP{{10, 0, 0, 1}, {10, 0, 1, byte(pair)}}, layers.EthernetTypeIPv4, layers.IPProtocolTCP
		if pair >= 10 {
			protocol = layers.IPProtocolUDP
		}
		var ip interface {
			gopacket.NetworkLayer
			gopacket.SerializableLayer
		} = &layers.IPv4{Version: 4, TTL: 64, Id: uint16(i), Protocol: protocol, SrcIP: hosts[side], DstIP: hosts[1-side]}
		if pair%3 == 1 {
			hosts, kind = [2]net.IP{net.ParseIP("2001:db8::1"), net.ParseIP(fmt.Sprint("2001:db8::1:", pair))}, layers.EthernetTypeIPv6
			ip = &layers.IPv6{Version: 6, HopLimit: 60, FlowLabel: uint32(pair), NextHeader: protocol, SrcIP: hosts[side], DstIP: hosts[1-side]}
		} else if i%50 == 49 {
			kind = layers.EthernetTypeARP
		}
		var transport interface {
			gopacket.SerializableLayer
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		} = &layers.UDP{SrcPort: layers.UDPPort(ports[side]), DstPort: layers.UDPPort(ports[1-side])}
		if protocol == layers.IPProtocolTCP {
			stamp := layers.TCPOption{OptionType: 8, OptionData: big.AppendUint64(nil, uint64(i)<<32|uint64(i/2))}
			transport = &layers.TCP{
				SrcPort: layers.TCPPort(ports[side]), DstPort: layers.TCPPort(ports[1-side]), Seq: sent[pair][side], Ack: sent[pair][1-side], ACK: true, Window: 500,
				Options: []layers.TCPOption{{OptionType: 1}, {OptionType: 1}, stamp, {OptionType: 3, OptionData: []byte{7}}}[:pair%5],
			}
			sent[pair][side] += uint32(len(payload))
		}
		ethernet := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(side)}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(1 - side)}, EthernetType: kind}
		stack := []gopacket.SerializableLayer{ethernet}
		if tagged {
			ethernet.EthernetType, stack = layers.EthernetTypeDot1Q, append(stack, &layers.Dot1Q{VLANIdentifier: 7, Type: kind})
		}
		buffer := gopacket.NewSerializeBuffer()
		must(t, transport.SetNetworkLayerForChecksum(ip))
		must(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, ip, transport, gopacket.Payload(payload))...))
		now = now.Add(time.Duration(random.IntN(300)-10) * time.Microsecond)
		size := len(buffer.Bytes())
		packets = append(packets, packet{gopacket.CaptureInfo{Timestamp: now, CaptureLength: size, Length: size}, buffer.Bytes()})
	}
	return packets
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cut keeps as many bytes of each packet as keep says.
func cut(packets []packet, keep func(data []byte) int) (short []packet) {
	for _, p := range packets {
		p.data = p.data[:min(len(p.data), keep(p.data))]
		p.info.CaptureLength = len(p.data)
		short = append(short, p)
	}
	return short
}

func asPcap(t testing.TB, packets []packet) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(1<<18, layers.LinkTypeEthernet))
	for _, p := range packets {
		must(t, w.WritePacket(p.info, p.data))
	}
	return file.Bytes()
}

func asPcapng(t testing.TB, packets []packet) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	must(t, err)
	for i, p := range packets {
		must(t, w.WritePacketWithOptions(p.info, p.data, pcapgo.NgPacketOptions{Comments: []string{"seen"}[:i%9/8]}))
	}
	must(t, w.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{PacketsReceived: uint64(len(packets))}))
	must(t, w.Flush())
	return file.Bytes()
}

// asBigEndianNano writes what gopacket cannot, for a link whose header replaces Ethernet's.
func asBigEndianNano(packets []packet, link uint32, header func(etherType []byte) []byte) []byte {
	file := big.AppendUint32([]byte("\xa1\xb2\x3c\x4d\x00\x02\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\x04\x00\x00"), link)
	for _, p := range packets {
		data := append(header(p.data[12:14]), p.data[14:]...)
		for _, field := range []int{int(p.info.Timestamp.Unix()), p.info.Timestamp.Nanosecond(), len(data), len(data)} {
			file = big.AppendUint32(file, uint32(field))
		}
		file = append(file, data...)
	}
	return file
}
