# ruff: noqa: RUF001 - Cyrillic and Greek letters are meant
"""Column names in languages other than English, by what they mean.

Case, accents, spaces and punctuation make no difference. Short Latin words that may be tickers
(MAX, ALTO) are left out: `shapes` knows a bar by its numbers, whatever its columns are called.
"""

DATE = """
    日期 交易日期 交易日 日付 日付け 年月日 取引日 日時 날짜 일자 거래일 거래일자 기준일 일시
    дата ημερομηνία tarih tanggal ngày 年月 月份 년월
"""
TIME = "zeit uhrzeit heure hora orario tijd czas saat 时间 時間 交易时间 時刻 시간 시각 время"
CODE = """
    代码 股票代码 证券代码 合约代码 代碼 代號 股票代號 股票代碼 證券代號 證券代碼
    コード 銘柄コード 証券コード 종목코드 단축코드 티커 тикер код
"""
SECTOR = "行业 所属行业 板块 行業 產業 產業別 業種 セクター 업종 업종명 섹터 сектор отрасль"

IMPLIED = "隐含波动率 隱含波動率 내재변동성"
CLOSE = """
    schluss schlusskurs clôture fermeture cierre chiusura fechamento slotkoers zamknięcie
    kapanış
    收盘 收盘价 今收盘 收市价 收盤 收盤價 收市 收市價 終値 종가 закрытие ценазакрытия κλείσιμο
"""
ADJUSTED = "复权收盘价 前复权收盘价 后复权收盘价 還原收盤價 調整後終値 終値調整値 수정종가 수정주가"
LAST = "zuletzt dernier último 最新价 现价 最新價 成交價 成交价 現在値 현재가 последняя"
PRICE = "kurs 价格 價格 中间价 中間價 価格 株価 仲値 가격 цена"
SETTLEMENT = "结算价 今结算 結算價 清算値 清算値段 清算価格 정산가 расчетнаяцена abrechnungspreis"

BID = "geldkurs 买价 买入价 买一价 買價 買入價 買進價 買気配 買値 매수호가 매수가 покупка"
ASK = "briefkurs 卖价 卖出价 卖一价 賣價 賣出價 売気配 売値 매도호가 매도가 продажа"
OTHER_FIELDS = """
    eröffnung eröffnungskurs tageshoch tagestief volumen ouverture plushaut plusbas apertura
    abertura máximo mínimo máxima mínima massimo otwarcie najwyższy najniższy wolumen
    erster hoch tief stücke stuecke açılış yüksek düşük hacim
    开盘 开盘价 今开盘 开市价 最高 最高价 最低 最低价 高 低 前收盘 前收盘价 昨收 昨收盘 前结算价
    成交量 交易量 成交额 成交金额 涨跌 涨跌额 涨跌幅 振幅 换手率 总市值 流通市值 持仓量
    開盤 開盤價 開市 開市價 最高價 最低價 成交股數 成交金額 成交筆數 漲跌 漲跌幅 漲跌價差
    始値 高値 安値 出来高 売買高 売買代金 前日比 変化率 建玉
    시가 고가 저가 거래량 거래대금 대비 전일비 등락률 변동 시가총액 상장주식수
    открытие откр ценаоткрытия максимум макс минимум мин объём изм άνοιγμα υψηλό χαμηλό όγκος
"""

# The usual syllables of Korean names and loan words. Chinese decoded as Korean gives others.
KOREAN_SYLLABLES = frozenset(
    "가각간감강개거건게격결경계고골공과관광교구국권규그극근글금기나날남내너넥넷노농뉴니닉다단달담당"
    "대더덕데도독동두드디라락란람래랜러럭레렉려력련령로록론롯료루류률륭리릭린림링마만매맥머메멘면명"
    "모목몬무문물뮤미민바박반발방배백버베벤벨별병보복본봉부북분뷰브블비빅빈빙사산삼상새생서석선설섬"
    "성세센셀션소손솔송쇼수순슈스승시식신실심쌍씨아안알암앤액야약양어업에엔엘엠여역연영예오온올와외"
    "요용우운울움원월웨위윈유육율융은음의이익인일임입자장재저전점정제젠조존종주중즈증지진차창천철청"
    "체초총최축충츠치칠카캐커컴케켐코콘콜쿠크클키타탈태택터테텍텔토통투트티파판팜패퍼페펄평포폰표푸"
    "품풍퓨프플피필하학한합항해핵행현협형호홀홈화환황회효후휴흥희히"
)
