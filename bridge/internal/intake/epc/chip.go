package epc

// makers is by mask designer id, from GS1's list of 2023-10-24.
var makers = [...]string{
	0x001: "Impinj", 0x002: "Texas Instruments", 0x003: "Alien", 0x006: "NXP", 0x007: "STMicroelectronics", 0x00B: "EM Microelectronic",
	0x00F: "Quanray", 0x010: "Fujitsu", 0x01B: "Nationz", 0x01C: "Invengo", 0x01D: "Kiloway", 0x024: "RFMicron", 0x027: "Shanghai Fudan",
}

// models is by mask designer id and model number, three hex digits each. It is from
// the same list, and from github.com/Didgitalpunk/UHF-tag-and-IC-database.
var models = map[int]string{
	0x001_100: "Monza 4D", 0x001_105: "Monza 4QT", 0x001_10C: "Monza 4E", 0x001_114: "Monza 4i", 0x001_130: "Monza 5",
	0x001_140: "Monza X-2K", 0x001_150: "Monza X-8K", 0x001_160: "Monza R6", 0x001_170: "Monza R6-P", 0x001_171: "Monza R6-A or R6-B",
	0x001_190: "M750", 0x001_191: "M730", 0x001_1A0: "M770", 0x001_1A2: "M775", 0x001_1B0: "M830 or M850", 0x001_1C0: "M780", 0x001_1C1: "M781",

	0x003_411: "Higgs 2", 0x003_412: "Higgs 3", 0x003_414: "Higgs 4", 0x003_811: "Higgs EC", 0x003_821: "Higgs 9", 0x003_813: "Higgs 10",

	0x006_003: "G2XM", 0x006_004: "G2XL", 0x006_806: "G2iL", 0x006_807: "G2iL+", 0x006_80A: "G2iM", 0x006_80B: "G2iM+",
	0x006_810: "UCODE 7", 0x006_890: "UCODE 7", 0x006_811: "UCODE 7m", 0x006_891: "UCODE 7m",
	0x006_812: "UCODE 7xm", 0x006_D12: "UCODE 7xm", 0x006_F12: "UCODE 7xm", 0x006_D92: "UCODE 7xm+", 0x006_894: "UCODE 8", 0x006_994: "UCODE 8m",
	0x006_995: "UCODE 9", 0x006_915: "UCODE 9", 0x006_A16: "UCODE 9xe", 0x006_A96: "UCODE 9xe", 0x006_897: "UCODE 9xm",
	0x006_F92: "UCODE DNA", 0x006_C12: "UCODE DNA Track",

	0x027_882: "FM13UF0051E",
}

// modelRanges is the chips whose variants each have a model number.
var modelRanges = [...]struct {
	first, last int
	name        string
}{
	{0x00B_040, 0x00B_04F, "EM4325"}, {0x00B_080, 0x00B_08F, "EM4124"}, {0x00B_0A0, 0x00B_0A7, "EM4423"}, {0x00B_110, 0x00B_11F, "EM4425"},
}

// Chip names the maker and the model of the chip that has this TID. Each is "" if it is not known here.
func Chip(tid []byte) (maker, model string) {
	if len(tid) < 4 || tid[0] != 0xE2 { // other classes have other layouts
		return "", ""
	}
	id := int(tid[1]&0x1F)<<16 | int(tid[2])<<8 | int(tid[3]) // three flags come before the maker's nine bits
	if id>>12 >= len(makers) {
		return "", ""
	}
	for _, r := range modelRanges {
		if r.first <= id && id <= r.last {
			return makers[id>>12], r.name
		}
	}
	return makers[id>>12], models[id]
}
